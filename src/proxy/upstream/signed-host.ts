import type { HeaderList } from '../../exchange/headers.js';
import { isBuffered, type Response } from '../../exchange/response.js';
import type { ProxyOptions } from '../options.js';

/** `location` is a header name, or `target` for the path and query. */
type SignaturePattern = readonly [location: string, pattern: RegExp];

/** Returns the patterns of the schemes that list the headers that they sign, for the header `name`. */
const createHeaderPatterns = (name: string): SignaturePattern[] => [
  // AWS Signature Version 4, and the similar schemes of Google, Azure and Alibaba.
  ['authorization', new RegExp(String.raw`\bSignedHeaders=(?:[\w-]+;)*${name}(?![\w-])`, 'i')],
  ['target', new RegExp(String.raw`[?&]X-\w+-SignedHeaders=(?:[\w-]+(?:;|%3B))*${name}(?![\w-])`, 'i')],
  // HTTP Signatures: the drafts, and RFC 9421.
  ['authorization', new RegExp(String.raw`^Signature .*\bheaders="(?:[^"]* )?${name}[ "]`, 'i')],
  ['signature', new RegExp(String.raw`\bheaders="(?:[^"]* )?${name}[ "]`, 'i')],
  ['signature-input', new RegExp(`"${name}"`)],
];

const hasPattern = (patterns: readonly SignaturePattern[], target: string, headers: HeaderList): boolean =>
  patterns.some(([location, pattern]) => pattern.test(location === 'target' ? target : (headers.get(location) ?? '')));

/** Patterns that show that a signature covers `Host`. */
const HOST_SIGNATURE_PATTERNS: readonly SignaturePattern[] = [
  ...createHeaderPatterns('host'),
  ['target', /[?&]SignatureVersion=2(?:&|$)/],
  ['signature-input', /"(?:@authority|@target-uri)"/],
  // OAuth 1 (RFC 5849, 3.4.1.2) and Hawk sign the URL.
  ['authorization', /^OAuth .*\boauth_signature_method="(?:HMAC|RSA)|^Hawk /i],
  ['target', /[?&]oauth_signature_method=(?:HMAC|RSA)/],
];

const BAGGAGE_SIGNATURE_PATTERNS = createHeaderPatterns('baggage');

export const isHostSigned = (target: string, headers: HeaderList): boolean =>
  hasPattern(HOST_SIGNATURE_PATTERNS, target, headers);

export const isBaggageSigned = (target: string, headers: HeaderList): boolean =>
  hasPattern(BAGGAGE_SIGNATURE_PATTERNS, target, headers);

/** Whether to forward the client's `Host` instead of the upstream's. */
export const shouldPreserveHost = (target: string, headers: HeaderList, { preserveHost }: ProxyOptions): boolean =>
  preserveHost || isHostSigned(target, headers);

/** Whether a request appears to carry a signature of any kind, whichever fields it covers. */
export const hasSignatureHint = (target: string, headers: HeaderList): boolean =>
  /signature|hmac|^SharedKey|^Hawk |^AWS|[?&]sig=/im.test(
    [target, ...headers.names, headers.get('authorization')].join('\n'),
  );

/** Whether `response` may be the upstream's rejection of a foreign `Host`, or of a signature that covers it. */
export function isHostRejection(response: Response, isSigned: boolean): boolean {
  const { status, headers } = response;
  if (status !== 400) return status === 403 || status === 421 || (status === 401 && isSigned);
  // AWS JSON services and IIS report this with status 400.
  const text = isBuffered(response) ? response.parts[0]?.body.text?.value : undefined;
  return /signature|invalid host/i.test(`${headers.get('x-amzn-errortype') ?? ''} ${text ?? ''}`);
}
