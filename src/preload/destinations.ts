import type { Environment } from '../input/environment.js';
import { getPort, isLoopback, isWildcardAddress, matchesHost, stripBrackets } from '../proxy/hosts.js';
import { ADMIN_PREFIX } from '../proxy/routing/addressing.js';
import { readForwardingConfig } from './forwarding.js';

/** The variables that say which origins belong to wsrec and to the application under test. */
export const DESTINATION_VARIABLES = ['WSREC_URL', 'WSREC_ORIGINS', 'WSREC_PASSTHROUGH', 'WSREC_APPLICATIONS'];

const parseList = (list = ''): string[] => list.split(',').flatMap((item) => item.trim() || []);
const parseUrls = (list?: string): URL[] => parseList(list).flatMap((url) => (URL.canParse(url) ? new URL(url) : []));

/** Whether a connection to `hostname` stays on this machine. */
export const isLocalHost = (hostname: string): boolean =>
  isLoopback(hostname) || isWildcardAddress(stripBrackets(hostname));

const isSameHost = (a: string, b: string): boolean => a === b || (isLocalHost(a) && isLocalHost(b));
const isSameServer = (a: URL, b: URL): boolean => getPort(a) === getPort(b) && isSameHost(a.hostname, b.hostname);

/** Identifies the URLs of wsrec and of the application under test. No other URL may be sent a cassette name. */
export class Destinations {
  /** wsrec's main port, and those of its named upstreams. */
  readonly serverUrls: readonly URL[];
  /** The forward proxy, if that is wsrec. */
  readonly proxy: URL | undefined;
  /** The `NO_PROXY` patterns, for the hosts that bypass `proxy`. */
  readonly directHosts: readonly string[];
  /** The hosts whose requests wsrec does not read. `NO_PROXY` omits the direct hosts that are IPv6 addresses. */
  readonly #unreadHosts: readonly string[];
  readonly #applicationUrls: URL[];

  constructor(environment: Environment) {
    const forwarding = readForwardingConfig(environment);
    this.serverUrls = [...parseUrls(environment.WSREC_URL), ...parseUrls(environment.WSREC_ORIGINS)];
    this.proxy = parseUrls(forwarding?.proxy ?? environment.HTTP_PROXY).find((url) => this.#isServerUrl(url));
    this.directHosts = parseList(environment.NO_PROXY);
    this.#unreadHosts = [...(forwarding?.direct ?? this.directHosts), ...parseList(environment.WSREC_PASSTHROUGH)];
    this.#applicationUrls = parseUrls(environment.WSREC_APPLICATIONS);
  }

  /** Adds the origin of `url`, if it is valid, to those of the application under test. */
  addApplication(url: string | undefined): void {
    if (url && URL.canParse(url) && !this.#isApplicationUrl(new URL(url))) this.#applicationUrls.push(new URL(url));
  }

  /** Returns who handles a request to `url`. Returns `undefined` for a third party, or if `url` names a cassette. */
  getHandler(url: URL): 'wsrec' | 'application' | undefined {
    if (this.#isServerUrl(url)) return url.pathname.startsWith(`${ADMIN_PREFIX}/c/`) ? undefined : 'wsrec';
    if (this.proxy && !matchesHost(this.#unreadHosts, url)) return 'wsrec';
    return this.#isApplicationUrl(url) ? 'application' : undefined;
  }

  #isServerUrl(url: URL): boolean {
    return this.serverUrls.some((serverUrl) => isSameServer(url, serverUrl));
  }

  #isApplicationUrl(url: URL): boolean {
    return this.#applicationUrls.some((applicationUrl) => isSameServer(url, applicationUrl));
  }
}
