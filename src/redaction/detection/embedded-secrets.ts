import { findEscaped } from '../../exchange/encoding/escapes.js';
import { Field, NO_FIELDS } from '../../exchange/field.js';
import type { Request } from '../../exchange/request.js';
import { decodePercent } from '../../exchange/syntax/form.js';
import { createAlphabet, findNextRun } from '../../exchange/text/character-runs.js';
import { isPlaceholder } from '../placeholder.js';
import type { EmbeddingSyntax } from '../rules/embedding-syntaxes.js';
import { findMatchingRow, findRowsByName, isExempt } from '../rules/lookup.js';
import type { MessageSide } from '../rules/predicates.js';
import { SECRETS } from '../rules/table.js';
import { isRandomLike, MIN_RANDOM_LENGTH } from '../rules/value-heuristics.js';
import type { Evidence } from '../secret.js';
import { findPathKey, isJsonRpc, PATH_KEY_SELECTOR } from './path-key.js';

/** A secret inside a longer text, such as a URL or a serialized document. */
export interface EmbeddedSecret {
  readonly name: string;
  readonly value: string;
  readonly start: number;
  readonly end: number;
  readonly evidence: Evidence;
  readonly isFieldOnly?: boolean;
  readonly selector?: string;
  readonly route?: string;
}

const NO_SECRETS: readonly EmbeddedSecret[] = [];
/** The length of `sig=a`, the shortest text with an embedded secret. */
export const MIN_EMBEDDED_LENGTH = 5;
const SECRET_MARKER = /[=@"<']|eyJ|assword|ASSWORD/;
// Every known token format contains a run of `MIN_RUN_LENGTH` characters from `RUN_ALPHABET`, and most texts do not.
const RUN_ALPHABET = createAlphabet(/[\w+/%-]/);
const MIN_RUN_LENGTH = 16;
const DIGIT_OR_UPPER_CASE = /[\dA-Z]/;

const TOKEN_PATTERNS = Object.entries(SECRETS.formats.tokens);
/** Has one capture group for each of `TOKEN_PATTERNS`. A token cannot start in the middle of a word. */
const ANY_TOKEN = new RegExp(`(?<![\\w+-])(?:${TOKEN_PATTERNS.map(([, pattern]) => `(${pattern})`).join('|')})`, 'g');
const ANY_PATH = new RegExp(
  Object.values(SECRETS.formats.paths)
    .join('|')
    .replace(/\?<\w+>/g, '?:'),
);
/** A URL in JSON in a string is escaped twice. */
const MAX_ESCAPE_DEPTH = 2;
const PATH_PATTERNS = Object.entries(SECRETS.formats.paths).map(([name, source]) => ({
  name,
  pattern: new RegExp(source, 'dg'),
}));

export function findEmbeddedSecrets(text: string, side: MessageSide): readonly EmbeddedSecret[] {
  if (text.length < MIN_EMBEDDED_LENGTH) return NO_SECRETS;
  const hasRun =
    text.length >= MIN_RANDOM_LENGTH &&
    findNextRun(text, RUN_ALPHABET, MIN_RUN_LENGTH) >= 0 &&
    DIGIT_OR_UPPER_CASE.test(text);
  if (!hasRun && !SECRET_MARKER.test(text)) return NO_SECRETS;
  const secrets: EmbeddedSecret[] = [];
  for (const syntax of SECRETS.syntaxes) {
    if (syntax.requiresRandomValue && !hasRun) continue;
    if (syntax.canMatch(text)) collectSyntaxSecrets(secrets, text, syntax, side);
  }
  if (hasRun) secrets.push(...findKnownFormats(text));
  return secrets.length > 1 ? removeOverlaps(secrets) : secrets;
}

/**
 * Returns the secrets in a request's path: embedded secrets, the ids of a webhook, or the API key of a JSON-RPC call.
 */
export function findPathSecrets(request: Request): readonly EmbeddedSecret[] {
  const { path } = request;
  if (path.length < MIN_RANDOM_LENGTH && !path.includes(';')) return NO_SECRETS;
  const secrets = findEmbeddedSecrets(path, 'request').map((secret): EmbeddedSecret => {
    // A path parameter ends at the end of its segment.
    const rawValue = path.slice(secret.start, secret.end).split('/', 1)[0] ?? '';
    const evidence = secret.evidence === 'name' ? 'format' : secret.evidence;
    return { ...secret, evidence, value: decodePercent(rawValue), end: secret.start + rawValue.length };
  });
  if (secrets.length > 0) return [...secrets, ...findWebhookIds(path)];
  const key = isJsonRpc(request) ? findPathKey(path) : undefined;
  if (!key) return NO_SECRETS;
  return [{ ...key, name: 'key', end: key.start + key.value.length, evidence: 'guess', selector: PATH_KEY_SELECTOR }];
}

/** Returns each segment in the `ids` group of the path formats that match `path`. */
function findWebhookIds(path: string): EmbeddedSecret[] {
  const secrets: EmbeddedSecret[] = [];
  for (const { name, pattern } of PATH_PATTERNS) {
    const [match] = path.matchAll(pattern);
    const idsOffset = match?.indices?.groups?.ids?.[0] ?? 0;
    for (const { 0: value, index } of match?.groups?.ids?.matchAll(/[^/]+/g) ?? []) {
      const start = idsOffset + index;
      secrets.push({
        name: `${name}-id`,
        value,
        start,
        end: start + value.length,
        evidence: 'guess',
        isFieldOnly: true,
      });
    }
  }
  return secrets;
}

function collectSyntaxSecrets(
  secrets: EmbeddedSecret[],
  text: string,
  syntax: EmbeddingSyntax,
  side: MessageSide,
): void {
  const { pattern, decode } = syntax;
  let lastEnd = 0;
  pattern.lastIndex = 0;
  for (let match = pattern.exec(text); match; match = pattern.exec(text)) {
    const { name = '', value: rawValue } = match.groups ?? {};
    const [valueStart = 0, end = 0] = match.indices?.groups?.value ?? [];
    if (!rawValue || valueStart < lastEnd) continue;
    const evidence = getEvidence(syntax, name, rawValue, side);
    if (!evidence) continue;
    const start = valueStart + getJwtSignatureOffset(rawValue);
    // Unless the name alone makes it a secret, a JWT is left to the JWT syntax, which names it `signature`.
    if (start > valueStart && evidence !== 'name' && rawValue.includes('.eyJ')) continue;
    const value = text.slice(start, end);
    lastEnd = end;
    secrets.push({ name: syntax.name ?? name, value: decode?.(value) ?? value, start, end, evidence });
  }
}

function getEvidence(
  { location, decode, requiresRandomValue, isSecretValue }: EmbeddingSyntax,
  name: string,
  rawValue: string,
  side: MessageSide,
): Evidence | undefined {
  if (isSecretValue) return isSecretValue(rawValue) ? 'format' : undefined;
  if (!location) return 'name';
  const rows = findRowsByName[location](name);
  if (rows.length === 0) return undefined;
  const field = new Field('string', name, decode?.(rawValue) ?? rawValue);
  const context = { field, parents: NO_FIELDS, location, side: side === 'login' ? 'response' : side };
  const verdict = findMatchingRow(rows, context)?.verdict;
  if (verdict === 'likely') return 'guess';
  if (verdict !== 'secret') return undefined;
  if (requiresRandomValue) return isRandomLike(rawValue) ? 'format' : undefined;
  const isExempted = !isPlaceholder(rawValue) && isExempt(context);
  return isExempted ? undefined : 'name';
}

function findKnownFormats(text: string, depth = MAX_ESCAPE_DEPTH): EmbeddedSecret[] {
  const secrets: EmbeddedSecret[] = [];
  const addSecret = (name: string, value: string, start: number): void => {
    // A run of 16 filler characters marks a documentation example, such as `ghp_xxxx…`.
    if (!/([xX*0])\1{15}/.test(value))
      secrets.push({ name, value, start, end: start + value.length, evidence: 'format' });
  };
  ANY_TOKEN.lastIndex = 0;
  for (let match = ANY_TOKEN.exec(text); match; match = ANY_TOKEN.exec(text)) {
    // The group that matched equals the entire match, and its number identifies the format.
    const formatIndex = match.indexOf(match[0], 1) - 1;
    addSecret(TOKEN_PATTERNS[formatIndex]?.[0] ?? 'token', match[0], match.index);
  }
  for (const { name, pattern } of ANY_PATH.test(text) ? PATH_PATTERNS : [])
    for (const { groups, indices } of text.matchAll(pattern))
      addSecret(name, groups?.value ?? '', indices?.groups?.value?.[0] ?? 0);
  if (depth === 0) return secrets;
  for (const { match, start, end } of findEscaped(text, (unescapedText) => findKnownFormats(unescapedText, depth - 1)))
    secrets.push({ ...match, start, end });
  return secrets;
}

const EVIDENCE_RANK: Record<Evidence, number> = { name: 0, format: 1, guess: 2 };

/**
 * Of overlapping secrets, keeps the one that starts first, then the one with the strongest evidence, then the longest.
 */
function removeOverlaps(secrets: EmbeddedSecret[]): EmbeddedSecret[] {
  secrets.sort((a, b) => a.start - b.start || EVIDENCE_RANK[a.evidence] - EVIDENCE_RANK[b.evidence] || b.end - a.end);
  const disjointSecrets: EmbeddedSecret[] = [];
  for (const secret of secrets) if (secret.start >= (disjointSecrets.at(-1)?.end ?? 0)) disjointSecrets.push(secret);
  return disjointSecrets;
}

/** A browser cannot set headers on a WebSocket, so clients send a token as a subprotocol or as the suffix of one. */
export function findSubprotocolSecrets(headerValue: string): EmbeddedSecret[] {
  return [...headerValue.matchAll(/[^\s,]+/g)].flatMap(({ 0: protocol, index }): readonly EmbeddedSecret[] => {
    const secrets = findEmbeddedSecrets(protocol, 'request');
    if (secrets.length > 0)
      return secrets.map((secret) => ({ ...secret, start: index + secret.start, end: index + secret.end }));
    const value = protocol.replace(/^(?:(?:[a-z]+-)*[a-z]+(?:\d\d?[a-z]*)?\.)+(?=.{16})/, '');
    const end = index + protocol.length;
    return isRandomLike(value)
      ? [{ name: 'protocol', value, start: end - value.length, end, evidence: 'guess' }]
      : NO_SECRETS;
  });
}

/**
 * Returns the offset of the signature if `text` is a JWT, else 0.
 * Clients read the claims, so only the signature is redacted.
 */
export function getJwtSignatureOffset(text: string): number {
  return text.startsWith('eyJ') && /^eyJ[\w-]+\.[\w-]+\.[\w-]+$/.test(text) ? text.lastIndexOf('.') + 1 : 0;
}
