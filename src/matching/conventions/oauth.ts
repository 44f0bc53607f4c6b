import { type Field, NO_FIELDS } from '../../exchange/field.js';
import { INTERNAL_HEADERS } from '../../exchange/internal-headers.js';
import type { Request } from '../../exchange/request.js';
import type { Convention } from './convention.js';

/** Parameters that a client generates for each login (RFC 6749, 4.1.1; RFC 7636; OpenID Connect Core, 3.1.2.1). */
const GENERATED_PARAMETERS = new Set(['state', 'nonce', 'code_challenge']);

/** Returns the parameters of an authorization request: its query, or a posted or pushed form (RFC 9126). */
export function getAuthorizationParameters({ query, body }: Request): Field | undefined {
  const parameters = body.size > 0 && body.document.format === 'form' ? body.document.root : query;
  return parameters.getChild('response_type') && parameters.getChild('client_id') ? parameters : undefined;
}

/** Returns the parameters of a request that exchanges an authorization code for tokens. */
export function getCodeExchangeParameters({ method, body }: Request): Field | undefined {
  const root = method === 'POST' ? body.document.root : undefined;
  return root?.getChild('grant_type')?.value === 'authorization_code' ? root : undefined;
}

/** Whether `url` carries an authorization code, a token or an error back to the client. */
export const isAuthorizationResponse = (url: string): boolean =>
  /[?&#](?:code|id_token|access_token|error)=/.test(url) && !/[?&]response_type=/.test(url);

export function findGeneratedLoginFields(request: Request): readonly Field[] {
  const authorizationFields = getAuthorizationParameters(request)?.children.filter(
    ({ name, value }) => value && GENERATED_PARAMETERS.has(name),
  );
  if (authorizationFields) return authorizationFields;
  const verifier = getCodeExchangeParameters(request)?.getChild('code_verifier');
  return verifier?.value ? [verifier] : NO_FIELDS;
}

/** Matches generated login parameters by presence, not by value. The proxy restores the values when the login ends. */
export const oauth: Convention = {
  normalize(request, mask) {
    for (const field of findGeneratedLoginFields(request))
      mask.set(field, request.headers.has(INTERNAL_HEADERS.wrongVerifier) ? '\0wrong' : '\0made up');
  },
};
