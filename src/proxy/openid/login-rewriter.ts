import type { Body } from '../../exchange/body.js';
import { Edits, withText } from '../../exchange/editing/edits.js';
import type { HeaderList } from '../../exchange/headers.js';
import type { Request } from '../../exchange/request.js';
import { isAuthorizationResponse } from '../../matching/conventions/oauth.js';
import type { UrlRewriter } from '../http/url-rewriter.js';
import { type Login, getParameter } from './login-tracker.js';
import { type ResponseMode, FORM_POST_MODE, REDIRECT_MODE, parseParameters } from './response-modes.js';
import type { OpenIdProviders, ResponseRole } from './providers.js';
import type { TokenChanges } from './token-issuer.js';
import type { ServiceAddress } from '../http/service-directory.js';
import { removeSignedMetadata } from './resource-metadata.js';

/** The fields of a token, introspection, registration or device authorization response that contain the provider's address. */
const URL_FIELD_PATTERN = /^(iss|registration_client_uri|verification_ur[il](_complete)?)$/;
/** The fields of a discovery document whose URLs every login uses. */
const REQUIRED_ENDPOINT_PATTERN = /^(issuer|authorization_endpoint|token_endpoint|jwks_uri)$/;
/** The fields of a discovery document whose URLs a client may request. */
const ENDPOINT_PATTERN = /^(issuer|\w+_endpoint|jwks_uri)$/;
/** Captures the path in an HTML attribute that is relative to the root of the origin. */
const ROOT_RELATIVE_LINK_PATTERN = /(?<=\s(?:action|formaction|href|src)=["'])\/(?!\/)[^"']*/gi;

export interface LoginExchange {
  readonly request: Request;
  /** The service that responded. */
  readonly service: ServiceAddress;
  /** `undefined` for a forward proxy client, which keeps the provider's URLs. */
  readonly urlRewriter: UrlRewriter | undefined;
  /** The seconds to add to a token's issue times. `undefined` unless the response is replayed. */
  readonly ageSeconds: number | undefined;
  /** Called with the rewritten URL of each discovery field that matches `REQUIRED_ENDPOINT_PATTERN`. */
  readonly onEndpoint: (url: string) => void;
}

/**
 * Rewrites one provider response for a client that treats wsrec as the issuer and generates a new `state` and `nonce`
 * on each run.
 */
export class LoginRewriter {
  constructor(
    private readonly providers: OpenIdProviders,
    private readonly exchange: LoginExchange,
  ) {}

  rewriteHeaders(headers: HeaderList): HeaderList {
    const location = headers.get('location');
    return location && isAuthorizationResponse(location)
      ? headers.with('Location', this.#rewriteAuthorizationResponse(location, REDIRECT_MODE))
      : headers;
  }

  rewriteBody(body: Body, role: ResponseRole): Body {
    const rewritersByRole: Record<ResponseRole, (text: string) => Body> = {
      resource: () => this.#rewriteResourceMetadata(body),
      discovery: () => this.#rewriteDiscoveryDocument(body),
      keys: () => this.#rewriteKeySet(body),
      tokens: () => this.#rewriteTokenResponse(body),
      claims: (text) => withText(body, this.providers.tokens.reissue(text, this.#getTokenChanges())),
      page: (text) => this.#rewritePage(body, text),
    };
    return body.text ? rewritersByRole[role](body.text.value) : body;
  }

  get #isDiscovered(): boolean {
    return this.providers.addresses.has(this.exchange.service.address);
  }

  get #isReplayed(): boolean {
    return this.exchange.ageSeconds !== undefined;
  }

  #rewriteUrl(url: string): string {
    if (!this.#isDiscovered || !/^https?:/i.test(url)) return url;
    return this.exchange.urlRewriter?.rewriteUrl(url) ?? url;
  }

  #rewriteResourceMetadata(body: Body): Body {
    const { request, service, urlRewriter } = this.exchange;
    return urlRewriter ? this.providers.resources.rewriteMetadata(body, request, service, urlRewriter) : body;
  }

  #rewriteDiscoveryDocument(body: Body): Body {
    const { service, urlRewriter, onEndpoint } = this.exchange;
    const { root } = body.document;
    const issuer = root.getChild('issuer');
    if (!issuer) return body;
    this.providers.addresses.add(service.address);
    // The user configures a provider that the client names, but not one that a protected resource names.
    const exposesEndpoints = this.providers.resources.hasIssuer(issuer.value);
    const edits = new Edits();
    root.walk(({ name, value }) => {
      if (exposesEndpoints && ENDPOINT_PATTERN.test(name)) urlRewriter?.exposeUrl(value);
    });
    root.walk((field) => {
      const url = this.#rewriteUrl(field.value);
      edits.set(field, url);
      if (REQUIRED_ENDPOINT_PATTERN.test(field.name)) onEndpoint(url);
      if (field.name === 'jwks_uri') this.providers.keySetUrls.add(urlRewriter?.locate(field.value)?.requestKey ?? url);
    });
    const rewrittenBody = edits.applyToBody(body);
    return urlRewriter ? removeSignedMetadata(rewrittenBody) : rewrittenBody;
  }

  /** Appends one of wsrec's public keys to the JWK set for each key type that the provider uses. */
  #rewriteKeySet(body: Body): Body {
    const keys = body.document.root.getChild('keys');
    const lastKey = keys?.kind === 'array' ? keys.children.at(-1) : undefined;
    const canReissueTokens = !!this.exchange.urlRewriter || this.#isReplayed;
    if (!keys || !lastKey || !body.text || !canReissueTokens) return body;
    const keyTypes = new Set(keys.children.map((key) => (key.getChild('crv') ?? key.getChild('kty'))?.value ?? ''));
    const proxyKeys = [...keyTypes].flatMap((keyType) => this.providers.tokens.signer.getPublicJwk(keyType) ?? []);
    const edits = new Edits();
    edits.setSource(
      lastKey,
      [body.text.value.slice(lastKey.start, lastKey.end), ...proxyKeys.map((key) => JSON.stringify(key))].join(),
    );
    return edits.applyToBody(body);
  }

  #rewriteTokenResponse(body: Body): Body {
    const { root } = body.document;
    const { tokens } = this.providers;
    const edits = new Edits();
    const accessToken = root.getChild('access_token');
    const idToken = root.getChild('id_token');
    const reissuedAccessToken = accessToken && tokens.reissue(accessToken.value, this.#getTokenChanges());
    if (accessToken && reissuedAccessToken) edits.set(accessToken, reissuedAccessToken);
    if (idToken)
      edits.set(
        idToken,
        tokens.reissue(idToken.value, { ...this.#getTokenChanges(), hashedValues: { at_hash: reissuedAccessToken } }),
      );
    for (const field of root.children)
      if (URL_FIELD_PATTERN.test(field.name)) edits.set(field, this.#rewriteUrl(field.value));
    return edits.applyToBody(body);
  }

  /** Rewrites a `form_post` authorization response, and the URLs in the page, so that a login form posts to wsrec. */
  #rewritePage(body: Body, text: string): Body {
    const parameters = parseParameters(text, FORM_POST_MODE);
    const hasAny = (...names: string[]): boolean => names.some((name) => parameters.get(name));
    const isFormPostResponse =
      hasAny('code', 'id_token', 'error') && hasAny('state', 'iss', 'id_token') && !hasAny('response_type');
    const page = isFormPostResponse ? withText(body, this.#rewriteAuthorizationResponse(text, FORM_POST_MODE)) : body;
    const { urlRewriter } = this.exchange;
    if (!this.#isDiscovered || !urlRewriter || !page.text) return page;
    const pageText = page.text.value.replace(ROOT_RELATIVE_LINK_PATTERN, (path) => urlRewriter.rewriteUrl(path));
    return urlRewriter.rewriteBody(withText(page, pageText), true);
  }

  /** Rewrites `state`, `iss` and the tokens in an authorization response (RFC 6749, 4.1.2; RFC 9207). */
  #rewriteAuthorizationResponse(text: string, mode: ResponseMode): string {
    const { logins, tokens } = this.providers;
    const { request } = this.exchange;
    const parameters = parseParameters(text, mode);
    const login = logins.completeLogin(request, parameters.get('state'), parameters.get('code'));
    const changes = this.#getTokenChanges(login);
    const liveState = this.#isReplayed ? getParameter(login?.liveParameters, 'state') : undefined;
    const state = liveState ?? parameters.get('state');
    const accessToken = tokens.reissue(parameters.get('access_token') ?? '', changes);
    const hashedValues = { at_hash: accessToken, c_hash: parameters.get('code'), s_hash: state };
    const replacements = new Map([
      ['state', state],
      ['iss', this.#rewriteUrl(parameters.get('iss') ?? '')],
      ['access_token', accessToken],
      ['id_token', tokens.reissue(parameters.get('id_token') ?? '', { ...changes, hashedValues })],
    ]);
    return mode.mapParameters(text, (name, value) => replacements.get(name) ?? value);
  }

  #getTokenChanges(login?: Login): TokenChanges {
    const { request, ageSeconds } = this.exchange;
    const findLiveNonce = (nonce: string): string | undefined =>
      getParameter((login ?? this.providers.logins.findLogin(request, nonce))?.liveParameters, 'nonce');
    return {
      canSign: this.#isDiscovered,
      mapIssuer: (issuer) => this.#rewriteUrl(issuer),
      mapNonce: (nonce) => (this.#isReplayed ? (findLiveNonce(nonce) ?? nonce) : nonce),
      ageSeconds: this.#isDiscovered ? (ageSeconds ?? 0) : 0,
    };
  }
}
