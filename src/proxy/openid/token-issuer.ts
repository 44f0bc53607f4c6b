import { createHash } from 'node:crypto';
import { applySplices } from '../../exchange/editing/edits.js';
import type { Field } from '../../exchange/field.js';
import { ParseFailure } from '../../exchange/syntax/failure.js';
import { parseJson } from '../../exchange/syntax/json.js';
import { isJsonObject, type JsonObject } from '../../exchange/json-values.js';
import { isPlaceholder } from '../../redaction/placeholder.js';
import { getHashAlgorithm, TokenSigner } from './token-signer.js';

const JWT_PATTERN = /(?<![\w-])eyJ[\w-]+\.eyJ[\w-]+\.[\w-]*/g;
const MAX_TOKENS = 10_000;
const MAX_JSON_DEPTH = 64;
/** Excludes `exp`, which replay has already shifted. */
const ISSUE_TIME_CLAIMS = ['iat', 'nbf', 'auth_time'];

/** The changes to make to a token's claims. */
export interface TokenChanges {
  /** Whether the client fetches its key set through wsrec, and so accepts wsrec's signature. */
  readonly canSign: boolean;
  readonly mapIssuer: (issuer: string) => string;
  readonly mapNonce: (nonce: string) => string;
  /** The seconds to add to each of `ISSUE_TIME_CLAIMS`. */
  readonly ageSeconds: number;
  /** The value to hash for each hash claim, such as the access token for `at_hash`. */
  readonly hashedValues?: Readonly<Record<string, string | undefined>>;
}

/** Reissues JWTs for the client, and restores the provider's originals when the client sends them back. */
export class TokenIssuer {
  readonly signer = new TokenSigner();
  readonly #originalTokens = new Map<string, string>();

  get isEmpty(): boolean {
    return this.#originalTokens.size === 0;
  }

  restore(text: string): string {
    return text.includes('eyJ') ? text.replace(JWT_PATTERN, (token) => this.#originalTokens.get(token) ?? token) : text;
  }

  /**
   * Returns `token` with `changes` applied, re-signed if `changes.canSign`. A token that is not a JWT is returned
   * unchanged.
   */
  reissue(token: string, changes: TokenChanges): string {
    if (token.match(JWT_PATTERN)?.[0] !== token) return token;
    const [headerSegment = '', payloadSegment = '', signature = ''] = token.split('.');
    const header = parseJwtHeader(headerSegment);
    const payload = Buffer.from(payloadSegment, 'base64url').toString();
    const root = parseJson(payload, MAX_JSON_DEPTH);
    if (!header || root instanceof ParseFailure) return token;

    const splices = root.children.flatMap((claim) => {
      const { kind, value, start, end } = claim;
      const newValue = mapClaim(claim, changes, String(header.alg));
      if (newValue === value) return [];
      return { start, end, text: kind === 'number' ? newValue : JSON.stringify(newValue) };
    });
    const needsSignature = changes.canSign && isPlaceholder(signature);
    if (splices.length === 0 && !needsSignature) return token;
    const claims = Buffer.from(applySplices(payload, splices)).toString('base64url');
    const signedToken = changes.canSign ? this.signer.sign(header, claims) : undefined;
    const reissuedToken = signedToken ?? `${headerSegment}.${claims}.${signature}`;
    this.#originalTokens.set(reissuedToken, token);
    for (const oldestToken of this.#originalTokens.keys()) {
      if (this.#originalTokens.size <= MAX_TOKENS) break;
      this.#originalTokens.delete(oldestToken);
    }
    return reissuedToken;
  }
}

function mapClaim({ name, kind, value }: Field, changes: TokenChanges, algorithm: string): string {
  const { mapIssuer, mapNonce, ageSeconds, hashedValues = {} } = changes;
  if (name === 'iss') return mapIssuer(value);
  if (name === 'nonce') return mapNonce(value);
  if (kind === 'number' && ageSeconds > 0 && ISSUE_TIME_CLAIMS.includes(name))
    return String(Number(value) + ageSeconds);
  const hashedValue = Object.hasOwn(hashedValues, name) ? hashedValues[name] : undefined;
  return hashedValue ? computeHalfHash(hashedValue, algorithm) : value;
}

function parseJwtHeader(segment: string): JsonObject | undefined {
  try {
    const header: unknown = JSON.parse(Buffer.from(segment, 'base64url').toString());
    return isJsonObject(header) ? header : undefined;
  } catch {
    return undefined;
  }
}

/** Returns the left half of the hash of `value`, as in `at_hash` (OpenID Connect Core, 3.1.3.6). */
function computeHalfHash(value: string, algorithm: string): string {
  const hash = createHash(getHashAlgorithm(algorithm)).update(value).digest();
  return hash.subarray(0, hash.length / 2).toString('base64url');
}
