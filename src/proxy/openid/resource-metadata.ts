import type { Body } from '../../exchange/body.js';
import { Edits, withText } from '../../exchange/editing/edits.js';
import type { HeaderList } from '../../exchange/headers.js';
import { isJsonObject } from '../../exchange/json-values.js';
import type { Request } from '../../exchange/request.js';
import type { ServiceAddress } from '../http/service-directory.js';
import type { UrlRewriter } from '../http/url-rewriter.js';
import { hasPathPrefix } from '../upstream/destinations.js';

const METADATA_PATH_PATTERN = /\/\.well-known\/oauth-protected-resource(?:\/|$)/;
/** Captures a parameter of a challenge. Every quoted value is consumed, so that no text inside one is taken for a name. */
const AUTH_PARAMETER_PATTERN = /([\w-]+)(\s*=\s*)(?:"((?:[^"\\]|\\.)*)"|([^\s,]+))/g;

const stripTrailingSlash = (url: string): string => url.replace(/\/$/, '');

/** Rewrites the metadata of OAuth protected resources (RFC 9728), so that a client logs in through wsrec. */
export class ProtectedResources {
  /** The service whose challenge named each metadata document, by `request.origin + request.target`. */
  readonly #servicesByMetadataKey = new Map<string, ServiceAddress>();
  /** The upstream's resource identifiers, by the rewritten ones without a trailing slash. */
  readonly #originalIdentifiers = new Map<string, string>();
  readonly #issuers = new Set<string>();

  isMetadataRequest({ method, origin, path, target }: Request): boolean {
    if (method !== 'GET') return false;
    const isNamedByChallenge = this.#servicesByMetadataKey.size > 0 && this.#servicesByMetadataKey.has(origin + target);
    return isNamedByChallenge || METADATA_PATH_PATTERN.test(path);
  }

  /** Whether a resource has listed `issuer` among its authorization servers. */
  hasIssuer(issuer: string): boolean {
    return this.#issuers.has(stripTrailingSlash(issuer));
  }

  findOriginalIdentifier(identifier: string): string | undefined {
    return this.#originalIdentifiers.get(stripTrailingSlash(identifier));
  }

  /** Rewrites `resource_metadata` in the `WWW-Authenticate` headers of `service` (RFC 9728, 5.1). */
  rewriteChallenges(headers: HeaderList, service: ServiceAddress, urlRewriter: UrlRewriter): HeaderList {
    const rewriteParameter = (parameter: string, name: string, equals: string, quoted?: string, token = ''): string => {
      if (name.toLowerCase() !== 'resource_metadata') return parameter;
      const location = urlRewriter.locateMetadata(quoted?.replace(/\\(.)/g, '$1') ?? token);
      if (!location) return parameter;
      this.#servicesByMetadataKey.set(location.requestKey, service);
      return `${name}${equals}"${location.url.replace(/["\\]/g, '\\$&')}"`;
    };
    return headers.map((name, value) =>
      name === 'www-authenticate' ? value.replace(AUTH_PARAMETER_PATTERN, rewriteParameter) : value,
    );
  }

  /** @param service the service that returned `body`, which need not be the one that it describes */
  rewriteMetadata(body: Body, request: Request, service: ServiceAddress, urlRewriter: UrlRewriter): Body {
    const { root } = body.document;
    const resource = root.getChild('resource');
    if (!resource) return body;
    const edits = new Edits();
    const describedService = this.#servicesByMetadataKey.get(request.origin + request.target) ?? service;
    const identifier = rewriteIdentifier(resource.value, describedService, urlRewriter);
    this.#originalIdentifiers.set(stripTrailingSlash(identifier), resource.value);
    edits.set(resource, identifier);
    for (const issuer of root.getChild('authorization_servers')?.children ?? []) {
      this.#issuers.add(stripTrailingSlash(issuer.value));
      edits.set(issuer, urlRewriter.exposeUrl(issuer.value));
    }
    const keySetUrl = root.getChild('jwks_uri');
    if (keySetUrl) edits.set(keySetUrl, urlRewriter.exposeUrl(keySetUrl.value));
    return removeSignedMetadata(edits.applyToBody(body));
  }
}

/** A client compares `identifier` with the URL that it requested (RFC 9728, 3.3), so it must be under that base URL. */
function rewriteIdentifier(identifier: string, service: ServiceAddress, urlRewriter: UrlRewriter): string {
  const baseUrl = urlRewriter.getProxyUrl(service);
  if (service.address && hasPathPrefix(identifier, service.address))
    return baseUrl + identifier.slice(service.address.length);
  // MCP also accepts an ancestor of the requested URL, which may be above the upstream's base path.
  const isAncestor = URL.canParse(identifier) && hasPathPrefix(service.address, stripTrailingSlash(identifier));
  return isAncestor ? baseUrl : urlRewriter.rewriteUrl(identifier);
}

/** `signed_metadata` overrides the plain values (RFC 8414, 2.1; RFC 9728, 2.2), and wsrec can't sign it again. */
export function removeSignedMetadata(body: Body): Body {
  if (body.document.format !== 'json' || !body.text || !body.document.root.getChild('signed_metadata')) return body;
  const metadata: unknown = JSON.parse(body.text.value);
  return isJsonObject(metadata) ? withText(body, JSON.stringify({ ...metadata, signed_metadata: undefined })) : body;
}
