import type { Request } from '../exchange/request.js';
import { getResponseMessages } from '../exchange/response.js';
import { getIssueId, PLACEHOLDERS } from '../redaction/placeholder.js';
import type { Entry } from '../store/files/entry.js';

/** The placeholders of the issued secrets in one request. */
export type SentSecrets = Readonly<Record<keyof SentCredentials, readonly string[]>>;

/** The placeholders of the issued secrets that the requests of one trace send back. */
export interface SentCredentials {
  readonly inHeaders: ReadonlySet<string>;
  /** In a target or a body. */
  readonly inContent: ReadonlySet<string>;
}

/** The placeholder of a secret with which a client obtains a credential. */
const LOGIN_SECRET = /redacted-[a-z\d-]*(pass|pwd|secret|refresh|assertion)/;

export function listSentSecrets(request: Request): SentSecrets {
  return {
    inHeaders: findIssuedPlaceholders(request.headers.raw),
    inContent: findIssuedPlaceholders(listContentTexts(request)),
  };
}

export function mergeSentCredentials(secrets: readonly SentSecrets[]): SentCredentials {
  return {
    inHeaders: new Set(secrets.flatMap(({ inHeaders }) => inHeaders)),
    inContent: new Set(secrets.flatMap(({ inContent }) => inContent)),
  };
}

/** Whether `entry` issues a credential that its trace then authenticates with. */
export function isLogin(entry: Entry, { inHeaders, inContent }: SentCredentials): boolean {
  if (inHeaders.size === 0 && inContent.size === 0) return false;
  // A secret in a body may also be ordinary data, such as that of a payment which the next request confirms.
  return listIssuedCredentials(entry).some(
    (secret) => inHeaders.has(secret) || (inContent.has(secret) && hasLoginSecret(entry.peekRequest())),
  );
}

/**
 * Returns the placeholders of the secrets that the response of `entry` issues. It omits those that any response may
 * have: a renewal of a cookie or token that the request sent, and a cookie for a client that already has a token.
 */
export function listIssuedCredentials(entry: Entry): string[] {
  const { response } = entry;
  const request = entry.peekRequest();
  const texts = getResponseMessages(response).flatMap(({ headers, body }) => [...headers.raw, body.text?.value ?? '']);
  const sent = findIssuedPlaceholders([...request.headers.raw, request.target]);
  const issued = findIssuedPlaceholders(texts).filter((placeholder) => !sent.includes(placeholder));
  if (issued.length === 0 || hasLoginSecret(request)) return issued;
  const sentNames = new Set(sent.map(getSecretName));
  const hasToken = /^(?!basic )\S/i.test(request.headers.get('authorization') ?? '');
  const cookieHeaders = hasToken ? response.headers.fields.filter(({ name }) => name === 'set-cookie') : [];
  const cookies = findIssuedPlaceholders(cookieHeaders.map(({ value }) => value));
  return issued.filter((placeholder) => !sentNames.has(getSecretName(placeholder)) && !cookies.includes(placeholder));
}

/** Returns an issued `placeholder` without the suffix that identifies its response. */
function getSecretName(placeholder: string): string {
  return placeholder.slice(0, placeholder.lastIndexOf('-'));
}

function hasLoginSecret(request: Request): boolean {
  return listContentTexts(request).some((text) => LOGIN_SECRET.test(text));
}

function listContentTexts({ target, body, clientMessages = [] }: Request): string[] {
  const bodies = [body, ...clientMessages.flatMap((message) => (message === 'end' ? [] : message.body))];
  return [target, ...bodies.map(({ text }) => text?.value ?? '')];
}

function findIssuedPlaceholders(texts: readonly string[]): string[] {
  return texts
    .flatMap((text) => (text.includes('redacted-') ? (text.match(PLACEHOLDERS) ?? []) : []))
    .filter(getIssueId);
}
