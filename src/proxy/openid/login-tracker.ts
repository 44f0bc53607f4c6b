import { createHash } from 'node:crypto';
import type { Field } from '../../exchange/field.js';
import type { Request } from '../../exchange/request.js';
import { getAuthorizationParameters, getCodeExchangeParameters } from '../../matching/conventions/oauth.js';

const MAX_LOGINS = 1000;

/** One run of the authorization code flow. */
export interface Login {
  readonly cassette: string;
  /** The parameters of the client's authorization request in this run. */
  readonly liveParameters: Field;
  /** The parameters of the recorded request that it matched, or `liveParameters` if it was not replayed. */
  readonly recordedParameters: Field;
  /** The authorization code. `undefined` until the provider has sent the authorization response. */
  code?: string;
}

export const getParameter = (parameters: Field | undefined, name: string): string | undefined =>
  parameters?.getChild(name)?.value;

/**
 * Correlates each login's authorization request, authorization response and token request, which are several exchanges
 * apart.
 */
export class LoginTracker {
  readonly #logins: Login[] = [];

  get isEmpty(): boolean {
    return this.#logins.length === 0;
  }

  /** Starts tracking a login if `request` is an authorization request. */
  trackAuthorizationRequest(request: Request, getRecordedRequest: () => Request | undefined): void {
    const liveParameters = getAuthorizationParameters(request);
    if (!liveParameters) return;
    // After its login page, a provider may redirect to the recorded authorization request, which is not a new login.
    const state = getParameter(liveParameters, 'state');
    const isResumed = (login: Login): boolean =>
      getParameter(login.recordedParameters, 'state') === state &&
      getParameter(login.liveParameters, 'state') !== state;
    if (this.#getPendingLogins(request).some(isResumed)) return;
    const recordedParameters = getAuthorizationParameters(getRecordedRequest() ?? request) ?? liveParameters;
    this.#logins.push({ cassette: request.cassette, liveParameters, recordedParameters });
    if (this.#logins.length > MAX_LOGINS) this.#logins.shift();
  }

  /**
   * Assigns `code` to the pending login that was recorded with `state`, and returns that login. Equivalent recordings
   * are saved only once, so `state` may match none; the latest pending login is then used.
   */
  completeLogin(request: Request, state: string | undefined, code = ''): Login | undefined {
    const pendingLogins = this.#getPendingLogins(request);
    const login =
      pendingLogins.findLast(({ recordedParameters }) => getParameter(recordedParameters, 'state') === state) ??
      pendingLogins.at(-1);
    if (login) login.code = code;
    return login;
  }

  /** Returns the login whose code `request` redeems, or else the one that was recorded with `nonce`. */
  findLogin(request: Request, nonce?: string): Login | undefined {
    const code = getParameter(getCodeExchangeParameters(request), 'code');
    const cassetteLogins = this.#logins.filter(({ cassette }) => cassette === request.cassette);
    return (
      cassetteLogins.findLast((login) => code && login.code === code) ??
      cassetteLogins.findLast(({ recordedParameters }) => nonce && getParameter(recordedParameters, 'nonce') === nonce)
    );
  }

  /** Whether the PKCE `code_verifier` in `request` fails its login's `code_challenge` (RFC 7636, 4.6). */
  hasWrongVerifier(request: Request): boolean {
    const verifier = getParameter(getCodeExchangeParameters(request), 'code_verifier');
    const login = verifier ? this.findLogin(request) : undefined;
    if (!verifier || !login) return false;
    const isHashed = getParameter(login.liveParameters, 'code_challenge_method') === 'S256';
    const challenge = isHashed ? createHash('sha256').update(verifier).digest('base64url') : verifier;
    return challenge !== getParameter(login.liveParameters, 'code_challenge');
  }

  #getPendingLogins({ cassette }: Request): Login[] {
    return this.#logins.filter((login) => login.cassette === cassette && login.code === undefined);
  }
}
