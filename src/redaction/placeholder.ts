import { pbkdf2Sync } from 'node:crypto';
import { memoize } from '../exchange/caching/memoize.js';
import { computeDigest } from '../exchange/hashing/digest.js';
import type { Request } from '../exchange/request.js';
import { normalizeName } from './rules/predicates.js';

/**
 * Placeholders use only letters, digits and hyphens, which need no escaping in any syntax that can contain a secret.
 */
export const PLACEHOLDERS = /redacted(?:-[a-z\d]+)+/g;
/** Base64-encoded placeholders. Their characters never encode to `+` or `/`. */
export const BASE64_PLACEHOLDERS = /cmVkYWN0ZWQt[A-Za-z\d]+(?:=|%3[Dd]){0,2}/g;
/** The placeholder for a number. Issued numeric placeholders follow it, and all fit in a signed 32-bit integer. */
export const NUMBER_PLACEHOLDER = '2147400000';
const ISSUED_NUMBER_COUNT = 80_000;
const WILDCARD_SUFFIX = '-any';

const decodePlaceholder = (value: string): string =>
  value.startsWith('cmVkYWN0ZWQt') ? Buffer.from(value, 'base64').toString() : value;

export const isPlaceholder = (value: string): boolean =>
  /^(?:redacted(?:-[a-z\d]+)+|21474\d{5})$/.test(decodePlaceholder(value));

export function createPlaceholder(name: string, suffix = ''): string {
  const words = normalizeName(name).slice(0, 40).replaceAll('_', '-').replace(/-$/, '');
  const text = `redacted${words || '-value'}${suffix}`;
  // A suffixed placeholder may replace a JWT's signature, and 4n + 1 is not a valid length for base64.
  const needsPadding = text.length % 4 === 1 && suffix !== '' && suffix !== WILDCARD_SUFFIX;
  return needsPadding ? `${text}0` : text;
}

/** Returns a placeholder that matches any value, for a secret that the tree does not mask. */
export const createWildcardPlaceholder = (name: string): string => createPlaceholder(name, WILDCARD_SUFFIX);

export const isWildcardPlaceholder = (text: string): boolean => text.endsWith(WILDCARD_SUFFIX);

/**
 * Restricts the wildcard placeholder `text` to `value`. A fast hash is sufficient, since `value` is long and random.
 */
export const toHashedPlaceholder = (text: string, value: string): string =>
  `${text.slice(0, -WILDCARD_SUFFIX.length)}-h${computeDigest(`wsrec hole ${value}`).slice(0, 16)}`;

/** Reverses `toHashedPlaceholder`. Any other text is returned unchanged. */
export const toWildcardPlaceholder = (text: string): string => text.replace(/-h[\da-f]{16}$/, WILDCARD_SUFFIX);

export const isHashedPlaceholder = (text: string): boolean => /^redacted-[a-z\d-]+-h[\da-f]{16}$/.test(text);

export const isFingerprint = (text: string): boolean => /^redacted-.*-f[\da-f]{16}0?$/.test(text);

export const toBase64Placeholder = (text: string): string => Buffer.from(text).toString('base64');

export const fromBase64Placeholder = (encodedText: string): string =>
  decodePlaceholder(encodedText.replace(/%3d/gi, ''));

export function toNumberPlaceholder(text: string): string {
  if (/^\d+$/.test(text)) return text;
  const issueId = getIssueId(text);
  return String(Number(NUMBER_PLACEHOLDER) + (issueId ? 1 + (parseInt(issueId, 16) % ISSUED_NUMBER_COUNT) : 0));
}

/** @param seed identifies the response, and is the same each time that it is recorded */
export const createIssuedPlaceholder = (seed: string, name: string, ordinal: number | string): string =>
  createPlaceholder(name, `-x${computeDigest(`${seed}${name} ${ordinal}`).slice(0, 8)}`);

/**
 * Creates the placeholders for the secrets that one response issues. They are deterministic, and differ between leaves.
 */
export class Issuer {
  /** The placeholders issued so far, by secret id. */
  readonly placeholders = new Map<string, string>();
  readonly #ordinals = new Map<string, number>();

  /** @param request the redacted request */
  constructor(
    readonly request: Request,
    readonly getSeed: () => string,
  ) {}

  issue(id: string, name: string): string {
    const ordinal = this.#ordinals.get(name) ?? 0;
    const text = createIssuedPlaceholder(this.getSeed(), name, ordinal);
    this.#ordinals.set(name, ordinal + 1);
    this.placeholders.set(id, text);
    return text;
  }
}

/** Returns the unique part of an issued placeholder, or `undefined` if `value` is not one. */
export function getIssueId(value: string): string | undefined {
  if (value.length === NUMBER_PLACEHOLDER.length && value !== NUMBER_PLACEHOLDER && /^21474\d{5}$/.test(value))
    return value;
  const text = decodePlaceholder(value);
  return text.startsWith('redacted-') ? /-x([\da-f]{8})0?$/.exec(text)?.[1] : undefined;
}

// The hash is slow because the fingerprint is committed and the secret may be a password.
const computeFingerprint = memoize((value) =>
  pbkdf2Sync(value, 'wsrec fingerprint', 50_000, 8, 'sha256').toString('hex'),
);

/** Returns a placeholder that matches only `value`, for a secret that is significant for matching. */
export function createFingerprintPlaceholder(name: string, value: string): string {
  return createPlaceholder(name, `-f${computeFingerprint(value)}`);
}

/** Returns the name in a placeholder of any kind, such as `api-key` for `redacted-api-key-any`. */
export function getPlaceholderName(text: string): string {
  return text.replace(/^redacted-|-(x[\da-f]{8}|[fh][\da-f]{16}|any)0?$/g, '');
}
