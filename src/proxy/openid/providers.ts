import type { Body } from '../../exchange/body.js';
import { withText } from '../../exchange/editing/edits.js';
import type { Request } from '../../exchange/request.js';
import type { Channel } from '../channel.js';
import { LoginTracker } from './login-tracker.js';
import { TokenIssuer } from './token-issuer.js';
import { ProtectedResources } from './resource-metadata.js';

/** OpenID Connect Discovery, 4, and RFC 8414, 3. */
const DISCOVERY_PATH_PATTERN = /\/\.well-known\/(?:openid-configuration|oauth-authorization-server)(?:\/|$)/;

/** These identify a token request, or a client registration (RFC 7591, 2). */
const OAUTH_JSON_PARAMETERS = ['grant_type', 'grant_types', 'redirect_uris'];

/** The role of a response in a login: resource metadata, discovery document, JWK set, token response, signed claims or HTML page. */
export type ResponseRole = 'resource' | 'discovery' | 'keys' | 'tokens' | 'claims' | 'page';

/**
 * The OpenID state of a run. A service counts as a provider once a client has fetched its discovery document through
 * wsrec.
 */
export class OpenIdProviders {
  readonly logins = new LoginTracker();
  readonly resources = new ProtectedResources();
  readonly tokens = new TokenIssuer();
  /** The base URLs of the services that have returned a discovery document. */
  readonly addresses = new Set<string>();
  /** Each `jwks_uri`, in the form `request.origin + request.target`. */
  readonly keySetUrls = new Set<string>();

  /**
   * Returns the role of the response to a request, or `undefined` if it has no part in a login.
   *
   * @param address the base URL of the service that responded
   * @param getContentType returns the response's `Content-Type`
   */
  classifyResponse(request: Request, address: string, getContentType: () => string): ResponseRole | undefined {
    const { method, origin, path, target, body } = request;
    if (this.resources.isMetadataRequest(request)) return 'resource';
    if (method === 'GET' && DISCOVERY_PATH_PATTERN.test(path)) return 'discovery';
    if (method === 'HEAD' || (this.addresses.size === 0 && this.logins.isEmpty)) return undefined;
    if (this.keySetUrls.has(origin + target)) return 'keys';
    const contentType = getContentType();
    if (contentType.includes('html')) return !this.logins.isEmpty || this.addresses.has(address) ? 'page' : undefined;
    if (contentType.startsWith('application/jwt')) return 'claims';
    const hasParameter = (name: string): boolean => !!body.document.root.getChild(name);
    const isOAuth = method === 'POST' && (body.document.format === 'form' || OAUTH_JSON_PARAMETERS.some(hasParameter));
    return isOAuth && contentType.startsWith('application/json') ? 'tokens' : undefined;
  }

  /** Replaces the reissued tokens in the URL and headers of `head` with the provider's originals. */
  restoreHead(head: Pick<Channel, 'url' | 'headers'>): Pick<Channel, 'url' | 'headers'> {
    const { tokens } = this;
    if (tokens.isEmpty) return head;
    return { url: tokens.restore(head.url), headers: head.headers.map((_, value) => tokens.restore(value)) };
  }

  restoreBody(body: Body): Body {
    return !this.tokens.isEmpty && body.text ? withText(body, this.tokens.restore(body.text.value)) : body;
  }
}
