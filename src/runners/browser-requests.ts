import type { Browser, BrowserContext, Page, Route } from '@playwright/test';
import type { CassetteContext } from '../preload/cassette-context.js';
import { hasOwnLabel } from '../preload/interceptors.js';
import { encodePercent } from '../exchange/syntax/form.js';
import { ADMIN_PREFIX, CONTEXT_HEADER } from '../proxy/routing/addressing.js';

type HeaderRecord = Record<string, string>;

interface WebSocketLabels {
  /** The `host:port` of each of wsrec's ports, which take the name from `mountPath`. */
  readonly serverHosts: readonly string[];
  readonly mountPath: string;
  /** Those of the Node servers, which take the name from `parameter`, and remove it. */
  readonly applicationHosts: readonly string[];
  readonly parameter: string;
}

/** Runs in the page. A WebSocket handshake can't be intercepted, so its URL carries the name. */
function labelWebSockets({ serverHosts, mountPath, applicationHosts, parameter }: WebSocketLabels): void {
  const page = globalThis as unknown as { WebSocket: new (...args: unknown[]) => object; location: { href: string } };
  page.WebSocket = new Proxy(page.WebSocket, {
    construct(target, [originalUrl, ...otherArgs]: unknown[], newTarget) {
      const url = new URL(String(originalUrl), page.location.href);
      const { href } = url;
      if (serverHosts.includes(url.host)) {
        if (!url.pathname.startsWith('/__wsrec/')) url.pathname = mountPath + url.pathname;
      } else if (applicationHosts.includes(url.host)) {
        url.search += (url.search && '&') + parameter;
      }
      if (url.href === href) return Reflect.construct(target, [originalUrl, ...otherArgs], newTarget) as object;
      const socket = Reflect.construct(target, [url.href, ...otherArgs], newTarget) as object;
      return Object.defineProperty(socket, 'url', { value: href.replace(/^http/, 'ws') });
    },
  });
}

/** Returns `headers` with the label for `url`, or `undefined` if the request gets none. */
function addLabel(context: CassetteContext, url: string, headers: HeaderRecord): HeaderRecord | undefined {
  const label = /^https?:/.test(url) ? context.getLabel(new URL(url), {}) : undefined;
  const findName = (name: string): string => Object.keys(headers).find((key) => key.toLowerCase() === name) ?? name;
  if (!label || hasOwnLabel(label, (name) => headers[findName(name)])) return undefined;
  const name = findName(label.name);
  return { ...headers, [name]: [headers[name] ?? [], label.value].flat().join() };
}

/**
 * Labels each request of a Chromium `browser` just before it is sent. A route would not do: Playwright adds a route's
 * headers to every redirect, whatever its origin. This point is also after the CORS check, so it causes no preflight.
 */
async function labelChromiumRequests(browser: Browser, context: CassetteContext): Promise<void> {
  const session = await browser.newBrowserCDPSession();
  session.on('Fetch.requestPaused', ({ requestId, request }) => {
    const labeledHeaders = addLabel(context, request.url, request.headers);
    // The network stack adds the cookies itself.
    const headers =
      labeledHeaders &&
      Object.entries(labeledHeaders)
        .filter(([name]) => name.toLowerCase() !== 'cookie')
        .map(([name, value]) => ({ name, value }));
    // The command fails if the page has cancelled the request or has closed.
    session.send('Fetch.continueRequest', { requestId, headers }).catch(() => undefined);
  });
  await session.send('Fetch.enable');
}

/** Playwright runs the newest route first, and a test's route may send the request, so `handler` is kept the newest. */
function keepRouteFirst(
  target: BrowserContext | Page,
  matcher: (url: URL) => boolean,
  handler: (route: Route) => Promise<void>,
): void {
  const route = target.route.bind(target);
  const unrouteAll = target.unrouteAll.bind(target);
  const restoreRouteAfter = async <T>(routeChange: Promise<T>): Promise<T> => {
    const result = await routeChange;
    await target.unroute(matcher, handler);
    await route(matcher, handler);
    return result;
  };
  target.route = (...args) => restoreRouteAfter(route(...args));
  target.unrouteAll = (...args) => restoreRouteAfter(unrouteAll(...args));
}

/**
 * Labels the requests that the pages of `browser` send to wsrec and to the application under test. `extraHTTPHeaders`
 * would go to every origin, and fail the CORS checks of the others.
 *
 * @param isRemote whether other workers may be using `browser` too
 */
export async function interceptBrowserRequests(
  browser: Browser,
  context: CassetteContext,
  isRemote: boolean,
): Promise<void> {
  const usesDevTools = browser.browserType().name() === 'chromium' && !isRemote;
  if (usesDevTools) await labelChromiumRequests(browser, context);

  // Chromium keeps a route that matches nothing. Any route turns off the HTTP cache and the browser's own preflights, so
  // that a page sends the same requests in each run.
  const needsRouteLabel = (url: URL): boolean => !usesDevTools && !!addLabel(context, url.href, {});
  const labelRoute = (route: Route): Promise<void> =>
    route.fallback({ headers: addLabel(context, route.request().url(), route.request().headers()) });

  const newContext = browser.newContext.bind(browser);
  browser.newContext = async (options) => {
    const browserContext = await newContext(options);
    const name = encodePercent(context.resolveOwner()?.cassette ?? '');
    await browserContext.addInitScript(labelWebSockets, {
      serverHosts: context.destinations.serverUrls.map(({ host }) => host),
      mountPath: `${ADMIN_PREFIX}/c/${name}`,
      applicationHosts: listApplicationHosts(context),
      parameter: `${CONTEXT_HEADER}=${name}`,
    });
    await browserContext.route(needsRouteLabel, labelRoute);
    if (usesDevTools) return browserContext;
    browserContext.on('page', (page) => keepRouteFirst(page, needsRouteLabel, labelRoute));
    keepRouteFirst(browserContext, needsRouteLabel, labelRoute);
    return browserContext;
  };
}

/** Lists the `host:port` pairs at which a page reaches a registered server, unless wsrec proxies that pair. */
function listApplicationHosts({ servers, destinations }: CassetteContext): string[] {
  return servers
    .listOtherPorts()
    .flatMap((port) => ['localhost', '127.0.0.1', '[::1]'].map((hostname) => `${hostname}:${port}`))
    .filter((host) => destinations.getHandler(new URL(`http://${host}`)) !== 'wsrec');
}
