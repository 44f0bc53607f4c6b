// A request on the port of a named upstream has the origin `$NAME`. It separates services in matching, as the origin of
// a forward proxy request does, but depends neither on the upstream's URL nor on the port.

const NAMED_ORIGIN_MARKER = '$';
const UPSTREAM_NAME = /^[A-Za-z_]\w{0,127}$/;

/** Whether `text` has the syntax of an environment variable's name. */
export const isUpstreamName = (text: string): boolean => UPSTREAM_NAME.test(text);

/** Returns the origin of requests to the upstream `name`, or `''` for the empty name of the main port. */
export const toNamedOrigin = (name: string): string => name && NAMED_ORIGIN_MARKER + name;

/** Returns the name in a named origin, and `''` for any other origin. */
export const getUpstreamName = (origin = ''): string => (origin.startsWith(NAMED_ORIGIN_MARKER) ? origin.slice(1) : '');

/** Returns `origin` if the client itself requested it, as through a forward proxy, and otherwise `''`. */
export const getProxiedOrigin = (origin = ''): string => (origin.startsWith(NAMED_ORIGIN_MARKER) ? '' : origin);

/** Returns the named or HTTP origin at the start of a recorded `target`, or `''` if it has none. */
export function parseTargetOrigin(target: string): string {
  if (target.startsWith('/')) return '';
  const origin = /^(?:https?:\/\/[^/?]*|\$[^/?*]*)/.exec(target)?.[0] ?? '';
  return getProxiedOrigin(origin) || isUpstreamName(getUpstreamName(origin)) ? origin : '';
}
