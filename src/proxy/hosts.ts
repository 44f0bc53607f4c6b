/** Whether `host` is a loopback name or address. An IPv6 address may be in brackets. */
export function isLoopback(host: string): boolean {
  return /^(?:(?:.+\.)?localhost|(?:::ffff:)?127(?:\.\d{1,3}){3}|::1|\[::1\])$/i.test(host);
}

/** Whether `address` binds every interface. */
export const isWildcardAddress = (address: string): boolean => address === '0.0.0.0' || address === '::';

/** Returns the hostname of `url`, or `''` if `url` is invalid. */
export function parseHostname(url: string): string {
  return URL.canParse(url) ? new URL(url).hostname : '';
}

export const getPort = ({ port, protocol }: URL): number => Number(port || (protocol === 'https:' ? 443 : 80));
export const stripBrackets = (hostname: string): string => hostname.replace(/^\[|\]$/g, '');

/** Encloses `host` in brackets if it is an IPv6 address, as a URL requires. */
export const addBrackets = (host: string): string => (host.includes(':') ? `[${host}]` : host);

/** Converts `::ffff:127.0.0.1`, as a dual-stack socket reports an IPv4 address, to `127.0.0.1`. */
export const stripIpv4MappedPrefix = (address: string): string => address.replace(/^::ffff:/, '');

/**
 * Whether `url` matches one of `patterns`, in `NO_PROXY` syntax: a name includes its subdomains and may have a port.
 */
export function matchesHost(patterns: readonly string[], url: URL): boolean {
  return patterns.some((pattern) => {
    const [, name = '', port] = /^(?:\*?\.)?(.*?)(?::(\d+))?$/.exec(pattern.trim().toLowerCase()) ?? [];
    const isSubdomain = name !== '' && url.hostname.endsWith(`.${name}`);
    const matchesName = name === '*' || url.hostname === name || isSubdomain;
    return matchesName && (!port || Number(port) === getPort(url));
  });
}
