import type { Body } from '../../exchange/body.js';
import { Edits, withText } from '../../exchange/editing/edits.js';
import type { HeaderList } from '../../exchange/headers.js';
import { memoize } from '../../exchange/caching/memoize.js';
import { isServiceDescription } from '../../matching/conventions/soap.js';
import { hasPathPrefix } from '../upstream/destinations.js';
import { toNamedOrigin } from '../../exchange/routing/named-origin.js';
import { splitWellKnownTarget } from '../../exchange/routing/well-known.js';
import type { ServiceAddress, ServiceDirectory } from './service-directory.js';

/** The base URL that the client used: wsrec's origin and the cassette's mount path. */
export interface ClientBase {
  /** Returns the origin of the port that `ServiceAddress.name` identifies. */
  readonly getOrigin: (name: string) => string;
  readonly mountPath: string;
}

/** Where wsrec serves an upstream URL. */
export interface ProxyLocation {
  readonly url: string;
  /** `request.origin + request.target` of a request for `url`. */
  readonly requestKey: string;
}

export const URL_HEADERS = ['location', 'content-location', 'operation-location', 'link', 'refresh', 'set-cookie'];

const escapeRegExp = (text: string): string => text.replace(/[.*+?^${}()|[\]\\]/g, '\\$&');

/**
 * Builds patterns that match `address` with or without its default port, and with `/` escaped as `\/`, as in some JSON.
 */
const getAddressPatterns = memoize((address) => {
  const [, scheme = '', host = '', path = ''] = /^(\w+):\/\/([^/]*)(.*)$/.exec(address) ?? [];
  const port = /:\d+$/.test(host) ? '' : `(?::${scheme === 'https' ? 443 : 80})?`;
  const afterScheme =
    `//${escapeRegExp(host)}${port}${escapeRegExp(path)}`.replaceAll('/', '\\\\?/') + '(?![\\w~%:@-]|\\.\\w)';
  return {
    atStart: new RegExp(`^(?:${scheme}:)?${afterScheme}`, 'i'),
    anyScheme: new RegExp(`^https?:${afterScheme}`, 'i'),
    anywhere: new RegExp(`${scheme}:${afterScheme}`, 'gi'),
    basePath: path,
  };
});

/** Rewrites the upstream URLs in one response so that they point at wsrec. */
export class UrlRewriter {
  #cachedServices: readonly ServiceAddress[] | undefined;

  /** @param service the service that produced the response */
  constructor(
    private readonly service: ServiceAddress,
    private readonly directory: ServiceDirectory,
    private readonly clientBase: ClientBase,
  ) {}

  get #services(): readonly ServiceAddress[] {
    return (this.#cachedServices ??= this.directory.list(this.service));
  }

  rewriteHeaders(headers: HeaderList): HeaderList {
    return headers.map((name, value) => {
      if (name === 'set-cookie') return this.#rewriteCookie(value);
      if (name === 'link') return value.replace(/(?<=<)[^<>]*(?=>)/g, (url) => this.rewriteUrl(url));
      if (name === 'refresh') return value.replace(/(?<=url=['"]?)[^'"]+/i, (url) => this.rewriteUrl(url));
      return URL_HEADERS.includes(name) ? this.rewriteUrl(value) : value;
    });
  }

  /** @param rewritesAllBodies whether to rewrite any text body, and not only a WSDL or an XML schema */
  rewriteBody(body: Body, rewritesAllBodies: boolean): Body {
    if (isServiceDescription(body)) return this.#rewriteServiceDescription(body);
    if (!rewritesAllBodies || !body.text) return body;
    let text = body.text.value;
    for (const service of this.#services) {
      const proxyUrl = this.getProxyUrl(service);
      text = text.replace(getAddressPatterns(service.address).anywhere, (match) =>
        match.includes('\\') ? proxyUrl.replaceAll('/', '\\/') : proxyUrl,
      );
    }
    return withText(body, text);
  }

  /** Rewrites only endpoint addresses and imports. A namespace URI may equal the service's URL and must not change. */
  #rewriteServiceDescription(body: Body): Body {
    const edits = new Edits();
    body.document.root.walk((field) => {
      const isAddress =
        field.kind === 'attribute'
          ? /^(location|schemaLocation|address)$/.test(field.name) && !field.qualifier
          : field.name === 'Address';
      // A service behind a load balancer often reports its address with the wrong scheme.
      if (isAddress) edits.set(field, this.rewriteUrl(field.value, 'anyScheme'));
    });
    return edits.applyToBody(body);
  }

  rewriteUrl(url: string, patternName: 'atStart' | 'anyScheme' = 'atStart'): string {
    if (/^\/(?!\/)/.test(url)) return this.#toProxyPath(url) ?? url;
    return this.locate(url, patternName)?.url ?? url;
  }

  /** Returns `undefined` if the absolute `url` belongs to no service. */
  locate(url: string, patternName: 'atStart' | 'anyScheme' = 'atStart'): ProxyLocation | undefined {
    for (const service of this.#services) {
      const match = getAddressPatterns(service.address)[patternName].exec(url);
      if (match) return this.#createLocation(service, url.slice(match[0].length));
    }
    return undefined;
  }

  /** Like `rewriteUrl`, but first exposes the origin of an HTTP `url` that belongs to no service. */
  exposeUrl(url: string): string {
    return this.#locateOrExpose(url)?.url ?? url;
  }

  /** Locates a metadata document, whose well-known path may precede the responding service's base path. */
  locateMetadata(url: string): ProxyLocation | undefined {
    const [, origin = '', target = ''] = /^(https?:\/\/[^/]*)(.*)$/is.exec(url) ?? [];
    const { wellKnownPath, identifierTarget } = splitWellKnownTarget(target);
    const identifier = origin + identifierTarget;
    const match =
      wellKnownPath && this.service.address && getAddressPatterns(this.service.address).atStart.exec(identifier);
    return match
      ? this.#createLocation(this.service, identifier.slice(match[0].length), wellKnownPath)
      : this.#locateOrExpose(url);
  }

  #locateOrExpose(url: string): ProxyLocation | undefined {
    if (!/^https?:/i.test(url) || !URL.canParse(url)) return undefined;
    const location = this.locate(url);
    if (location) return location;
    this.directory.exposeOrigin(new URL(url));
    this.#cachedServices = undefined;
    return this.locate(url);
  }

  #createLocation({ name, prefix }: ServiceAddress, rest: string, wellKnownPath = ''): ProxyLocation {
    const { getOrigin, mountPath } = this.clientBase;
    return {
      url: getOrigin(name) + wellKnownPath + mountPath + prefix + rest,
      requestKey: toNamedOrigin(name) + wellKnownPath + prefix + rest,
    };
  }

  /** Maps an upstream `path` to wsrec's path, or returns `undefined` if it is outside the service's base path. */
  #toProxyPath(path: string): string | undefined {
    const { basePath } = getAddressPatterns(this.service.address);
    if (!hasPathPrefix(path, basePath)) return undefined;
    const proxyPath = this.clientBase.mountPath + this.service.prefix + path.slice(basePath.length);
    return proxyPath.startsWith('/') ? proxyPath : `/${proxyPath}`;
  }

  getProxyUrl(service: ServiceAddress): string {
    return this.#createLocation(service, '').url;
  }

  /** Rewrites the attributes of a `Set-Cookie` value so that a cookie jar accepts it from wsrec's origin. */
  #rewriteCookie(cookie: string): string {
    // The __Host- and __Secure- prefixes require `Secure`, which cookie jars accept from localhost.
    const keepsSecure =
      this.clientBase.getOrigin(this.service.name).startsWith('https:') || /^__(Host|Secure)-/i.test(cookie);
    const [pair = '', ...attributes] = cookie.split(';');
    const rewrittenAttributes = attributes.flatMap((attribute) => {
      const trimmedAttribute = attribute.trim();
      const isDomain = /^domain\s*=/i.test(trimmedAttribute);
      const requiresHttps = /^(secure|partitioned|samesite\s*=\s*none)$/i.test(trimmedAttribute);
      if (isDomain || (requiresHttps && !keepsSecure)) return [];
      const path = /^path\s*=\s*(\/.*)$/i.exec(trimmedAttribute)?.[1];
      // The __Host- prefix requires `Path=/`.
      if (!path || /^__Host-/i.test(cookie)) return [attribute];
      return [attribute.replace(path, () => this.#toCookiePath(path))];
    });
    return [pair, ...rewrittenAttributes].join(';');
  }

  #toCookiePath(path: string): string {
    const { basePath } = getAddressPatterns(this.service.address);
    const coversBasePath = hasPathPrefix(basePath, path.replace(/\/$/, ''));
    if (coversBasePath) return this.clientBase.mountPath + this.service.prefix || '/';
    return this.#toProxyPath(path) ?? path;
  }
}
