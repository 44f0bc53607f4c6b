import { randomUUID } from 'node:crypto';
import { isSameSecret } from '../../exchange/hashing/digest.js';
import type { HeaderList } from '../../exchange/headers.js';
import type { Request } from '../../exchange/request.js';
import { parseHostname, isLoopback } from '../../proxy/hosts.js';
import type { State } from '../../state/state.js';
import { DASHBOARD_KEY_HEADER } from '../dashboard-key.js';

export interface AccessOptions {
  /** The address that wsrec listens on. */
  readonly host: string;
  readonly adminToken: string | undefined;
}

export interface AccessDenial {
  readonly status: 401 | 403;
  readonly message: string;
}

/** The first version of Chrome that supports `Cross-Origin-Opener-Policy: noopener-allow-popups`. */
const MIN_CHROME_VERSION_FOR_NOOPENER = 131;

/** Checks the origin, bearer token and `Host` of an admin request. Returns `undefined` if access is allowed. */
export function checkAccess({ headers }: Request, { host, adminToken }: AccessOptions): AccessDenial | undefined {
  const hostHeader = headers.get('host') ?? 'localhost';
  const origin = headers.get('origin');
  // Image and script requests carry no `Origin`, so `Sec-Fetch-Site` (cross-site or same-site) identifies them.
  // A top-level navigation is exempt: any page may link to the dashboard.
  const isEmbedded = /site$/.test(headers.get('sec-fetch-site') ?? '') && headers.get('sec-fetch-dest') !== 'document';
  const isCrossOrigin = origin !== undefined && origin.replace(/^https?:\/\//, '') !== hostHeader;
  if (isEmbedded || isCrossOrigin) {
    return { status: 403, message: "A page from another origin can't use the admin API." };
  }
  if (adminToken !== undefined) {
    const bearerToken = /^Bearer +(.+)$/i.exec(headers.get('authorization') ?? '')?.[1];
    if (bearerToken === undefined)
      return { status: 401, message: 'Send the admin token as "Authorization: Bearer TOKEN".' };
    return isSameSecret(bearerToken, adminToken) ? undefined : { status: 403, message: 'The admin token is wrong.' };
  }
  if (!isLoopback(host))
    return {
      status: 403,
      message: `The admin API is off, because wsrec listens on ${host}. Start it with --admin-token.`,
    };
  // DNS rebinding: a page can resolve its own host name to 127.0.0.1, which makes it same-origin with wsrec.
  if (!isLoopback(parseHostname(`http://${hostHeader}`)))
    return { status: 403, message: 'Reach the admin API as localhost or 127.0.0.1.' };
  return undefined;
}

// A replayed page is same-origin with the admin API and can forge the dashboard's `Referer`. The dashboard therefore
// authenticates with a key, which is sent only in response to a navigation, to a window isolated from other pages.

/** Browsers send `Sec-Fetch-Site`, and scripts cannot remove it. Node's `fetch` sends only `Sec-Fetch-Mode`. */
export const isFromBrowser = ({ headers }: Request): boolean => headers.has('sec-fetch-site');

/** Whether the response goes to a top-level window, and not to a script, a frame or a service worker. */
export const isNavigation = ({ method, headers }: Request): boolean =>
  method === 'GET' && headers.get('sec-fetch-dest') === 'document' && !headers.has('service-worker-navigation-preload');

/** Returns the dashboard key, creating it if necessary. It is in `state` because a request may reach any replica. */
export async function ensureDashboardKey(state: State): Promise<string> {
  const key = await state.get(null, DASHBOARD_KEY_HEADER);
  if (key !== undefined) return key;
  await state.compareAndSwap(null, DASHBOARD_KEY_HEADER, undefined, randomUUID());
  return ensureDashboardKey(state);
}

/** Requires the dashboard key from same-origin pages, unless `adminToken` is set. Returns `undefined` if allowed. */
export async function checkBrowserAccess(
  request: Request,
  { adminToken }: AccessOptions,
  state: State,
): Promise<AccessDenial | undefined> {
  if (adminToken !== undefined || !isFromBrowser(request) || isNavigation(request)) return undefined;
  const dashboardKey = request.headers.get(DASHBOARD_KEY_HEADER);
  if (dashboardKey !== undefined && isSameSecret(dashboardKey, await ensureDashboardKey(state))) return undefined;
  return {
    status: 403,
    message:
      "Of the pages that wsrec serves, only the dashboard can use the admin API. To authorize a page, start wsrec with --admin-token and have the page send it. If a page's service worker intercepts the dashboard, open the dashboard in a private window.",
  };
}

/** Prevents other same-origin pages from reading the response through the HTTP cache or a window reference. */
export function withIsolationHeaders(headers: HeaderList, request: Request): HeaderList {
  // `same-origin` still admits an opener that sends the same policy. It is the fallback because a browser ignores a
  // value that it does not support.
  const chromeVersion = Number(/Chrome\/(\d+)/.exec(request.headers.get('user-agent') ?? '')?.[1]);
  const supportsNoopener = chromeVersion >= MIN_CHROME_VERSION_FOR_NOOPENER;
  return headers
    .with('Cache-Control', 'no-store')
    .with('Content-Security-Policy', headers.get('content-security-policy') ?? 'sandbox allow-downloads')
    .with('Cross-Origin-Opener-Policy', supportsNoopener ? 'noopener-allow-popups' : 'same-origin');
}
