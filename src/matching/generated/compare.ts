import { decodeBase64Text } from '../../exchange/encoding/base64.js';
import { scoreRandomness } from '../../exchange/text/letter-pairs.js';
import { parseTimestamp, PUNCTUATED_TIMESTAMP } from '../../exchange/text/timestamps.js';
import { isHumanReadable, UUID } from '../../exchange/text/words.js';
import { isHashedPlaceholder } from '../../redaction/placeholder.js';
import { createValuePair, hasNameContext, hasSameFormat, type ValuePair } from './values.js';

// `split` with either pattern returns the matches at odd indexes and the separators at even indexes.
const TOKENS = new RegExp(
  `(${PUNCTUATED_TIMESTAMP.source}|[\\w.+/=~-]+?(?=${PUNCTUATED_TIMESTAMP.source}|[^\\w.+/=~-]|$))`,
);
const WORDS = new RegExp(`(${UUID.source}|[A-Za-z\\d]+)`, 'i');
/** A shorter word may be equal in two random strings by chance. */
const MIN_CONSTANT_LENGTH = 3;
/** A longer random value is an upload, not an identifier, and would bloat every file that lists it. */
const MAX_VALUE_LENGTH = 4096;
const MAX_TEXT_LENGTH = 256 * 1024;
/** Shorter or upper-case text is often an abbreviation, such as `nginx` or `EURUSD`, whose letters look random too. */
const SCORABLE_NAME = /^(?=.{6})[a-z]+\d{0,2}$/;
/** The evidence that each of two pronounceable names, and both together, must provide to count as random. */
const MIN_NAME_RANDOMNESS_BITS = 2;
const MIN_PAIR_RANDOMNESS_BITS = 12;

/** The offsets of one differing range in the recorded text and in the live text. */
interface Span {
  readonly recordedStart: number;
  readonly recordedEnd: number;
  readonly liveStart: number;
  readonly liveEnd: number;
}

/** Returns the values in which `recorded` and `live` differ, or `undefined` if any of them does not look generated. */
export function findGeneratedPairs(recorded: string, live: string): ValuePair[] | undefined {
  if (recorded === live) return [];
  if (Math.max(recorded.length, live.length) > MAX_TEXT_LENGTH) return undefined;
  if (isHashedPlaceholder(recorded))
    return hasSameFormat(recorded, live) ? [createValuePair(recorded, live, '', '')] : undefined;
  const decodedRecordedText = decodeBase64Text(recorded);
  const decodedLiveText = decodeBase64Text(live);
  const decodedPairs =
    decodedRecordedText && decodedLiveText && findGeneratedPairs(decodedRecordedText, decodedLiveText);
  if (decodedPairs) return decodedPairs;

  const recordedTokens = recorded.split(TOKENS);
  const liveTokens = live.split(TOKENS);
  if (recordedTokens.length !== liveTokens.length) return undefined;
  const pairs: ValuePair[] = [];
  for (const [i, recordedToken] of recordedTokens.entries()) {
    const liveToken = liveTokens[i] ?? '';
    if (recordedToken === liveToken) continue;
    if (isSeparatorIndex(i)) return undefined;
    for (const { recordedStart, recordedEnd, liveStart, liveEnd } of findDifferingSpans(recordedToken, liveToken)) {
      const liveValue = liveToken.slice(liveStart, liveEnd);
      const pair = createValuePair(
        recordedToken.slice(recordedStart, recordedEnd),
        liveValue,
        recordedToken.slice(0, recordedStart),
        recordedToken.slice(recordedEnd),
      );
      if (!isLikelyGenerated(pair.listed, liveValue, hasNameContext(pair))) return undefined;
      pairs.push(pair);
    }
  }
  return pairs;
}

const isSeparatorIndex = (index: number): boolean => index % 2 === 0;

function isLikelyGenerated(recorded: string, live: string, isInName: boolean): boolean {
  if (recorded.length > MAX_VALUE_LENGTH || !hasSameFormat(recorded, live)) return false;
  if (recorded.includes('redacted') || live.includes('redacted')) return false;
  const maxLength = Math.max(recorded.length, live.length);
  if (/^[\d.]+$/.test(recorded + live)) {
    const isVersionOrAddress = /^\d{1,3}(\.\d{1,3})+$/.test(recorded);
    return maxLength >= (isInName ? 3 : 4) && !isVersionOrAddress;
  }
  const readableCount = Number(isHumanReadable(recorded)) + Number(isHumanReadable(live));
  const hasSimilarLength = Math.abs(recorded.length - live.length) <= 2;
  if (readableCount === 2) return areRandomNames(recorded, live);
  return maxLength >= 4 && (readableCount === 0 || hasSimilarLength);
}

/**
 * Whether two pronounceable names came from one random generator: they have the same length, share no substring, and
 * both consist of letter pairs that are rare in words.
 */
function areRandomNames(recorded: string, live: string): boolean {
  if (recorded.length !== live.length || !SCORABLE_NAME.test(recorded) || !SCORABLE_NAME.test(live)) return false;
  for (let end = MIN_CONSTANT_LENGTH; end <= recorded.length; end++)
    if (live.includes(recorded.slice(end - MIN_CONSTANT_LENGTH, end))) return false;
  const recordedBits = scoreRandomness(recorded.replace(/\d+$/, ''));
  const liveBits = scoreRandomness(live.replace(/\d+$/, ''));
  return (
    Math.min(recordedBits, liveBits) >= MIN_NAME_RANDOMNESS_BITS && recordedBits + liveBits >= MIN_PAIR_RANDOMNESS_BITS
  );
}

function findDifferingSpans(recorded: string, live: string): Span[] {
  if (parseTimestamp(recorded) && parseTimestamp(live))
    return [{ recordedStart: 0, recordedEnd: recorded.length, liveStart: 0, liveEnd: live.length }];
  const recordedParts = recorded.split(WORDS);
  const liveParts = live.split(WORDS);
  const spans = areAligned(recordedParts, liveParts)
    ? findWordSpans(recordedParts, liveParts)
    : [findMiddleSpan(recordedParts, liveParts)];
  return spans.map((span) => trimNamePrefix(span, recorded, live));
}

/** Whether both texts have the same separators, between words of similar lengths. */
const areAligned = (recordedParts: readonly string[], liveParts: readonly string[]): boolean =>
  recordedParts.length === liveParts.length &&
  recordedParts.every((part, i) =>
    isSeparatorIndex(i) ? part === liveParts[i] : Math.abs(part.length - (liveParts[i]?.length ?? 0)) <= 4,
  );

/** Excludes from `span` the letters that precede a number in both texts, such as `user` in `user4711`. */
function trimNamePrefix(span: Span, recorded: string, live: string): Span {
  const { recordedStart, recordedEnd, liveStart, liveEnd } = span;
  const [name = ''] = /^[A-Za-z]{3,}(?=\d[\d._-]*$)/.exec(recorded.slice(recordedStart, recordedEnd)) ?? [];
  const hasSameName =
    live.startsWith(name, liveStart) && /^\d[\d._-]*$/.test(live.slice(liveStart + name.length, liveEnd));
  if (!hasSameName) return span;
  return { recordedStart: recordedStart + name.length, recordedEnd, liveStart: liveStart + name.length, liveEnd };
}

/** Merges adjacent differing words into one span, such as the timestamp and random number in `1798008050769.553`. */
function findWordSpans(recordedParts: readonly string[], liveParts: readonly string[]): Span[] {
  const spans: Span[] = [];
  let recordedOffset = 0;
  let liveOffset = 0;
  let canExtendSpan = false;
  for (const [i, part] of recordedParts.entries()) {
    const recordedEnd = recordedOffset + part.length;
    const liveEnd = liveOffset + (liveParts[i]?.length ?? 0);
    if (part !== liveParts[i]) {
      const isUuid = UUID.test(part);
      const previousSpan = canExtendSpan && !isUuid ? spans.pop() : undefined;
      const recordedStart = previousSpan?.recordedStart ?? recordedOffset;
      const liveStart = previousSpan?.liveStart ?? liveOffset;
      spans.push({ recordedStart, recordedEnd, liveStart, liveEnd });
      canExtendSpan = !isUuid;
    } else if (part.includes('/') || part.length >= MIN_CONSTANT_LENGTH) canExtendSpan = false;
    recordedOffset = recordedEnd;
    liveOffset = liveEnd;
  }
  return spans;
}

/** Returns the range between the common prefix and suffix, since random base64 has punctuation at varying offsets. */
function findMiddleSpan(recordedParts: readonly string[], liveParts: readonly string[]): Span {
  const maxCommonCount = Math.min(recordedParts.length, liveParts.length);
  let prefixCount = 0;
  while (prefixCount < maxCommonCount && recordedParts[prefixCount] === liveParts[prefixCount]) prefixCount++;
  let suffixCount = 0;
  while (
    prefixCount + suffixCount < maxCommonCount &&
    recordedParts.at(-1 - suffixCount) === liveParts.at(-1 - suffixCount)
  )
    suffixCount++;
  // If the texts diverge within a separator, its common first character still belongs to the prefix.
  const firstCharacter = recordedParts[prefixCount]?.charAt(0) ?? '';
  const hasCommonSeparator =
    prefixCount > 0 && isSeparatorIndex(prefixCount) && firstCharacter === liveParts[prefixCount]?.charAt(0);
  const separatorLength = hasCommonSeparator ? firstCharacter.length : 0;
  const getOffset = (parts: readonly string[], partCount: number): number => parts.slice(0, partCount).join('').length;
  return {
    recordedStart: getOffset(recordedParts, prefixCount) + separatorLength,
    recordedEnd: getOffset(recordedParts, recordedParts.length - suffixCount),
    liveStart: getOffset(liveParts, prefixCount) + separatorLength,
    liveEnd: getOffset(liveParts, liveParts.length - suffixCount),
  };
}
