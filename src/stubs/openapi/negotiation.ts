import { getMediaType, getHeaderParameter } from '../../exchange/headers.js';
import type { MediaDefinition } from './contract.js';

export const isJsonType = (type: string): boolean => /[/+]json$/.test(getMediaType(type));
export const isXmlType = (type: string): boolean => /[/+]xml$/.test(getMediaType(type));

/** Returns how specifically `range` matches `type`: 3 if equal, 2 for a partial wildcard, 1 for a full one, else 0. */
function getSpecificity(range: string, type: string): number {
  const rangeType = getMediaType(range);
  const actualType = getMediaType(type);
  if (rangeType === actualType) return 3;
  if (rangeType === '*/*' || rangeType === '*') return 1;
  // The wildcard may have a suffix: .NET generates `application/*+json`.
  const [prefix = '', suffix] = rangeType.split('*');
  return suffix !== undefined && actualType.startsWith(prefix) && actualType.endsWith(suffix) ? 2 : 0;
}

/** Finds the most specific of the `ranges` that match `type`. Equal media type parameters break a tie. */
function findMostSpecific<T extends { readonly type: string }>(ranges: readonly T[], type: string): T | undefined {
  const normalizeType = (text: string): string => text.toLowerCase().replaceAll(' ', '');
  const getScore = (range: T): number =>
    getSpecificity(range.type, type) + Number(normalizeType(range.type) === normalizeType(type));
  return ranges.filter((range) => getScore(range) > 0).sort((a, b) => getScore(b) - getScore(a))[0];
}

export const findMediaDefinition = (content: readonly MediaDefinition[], type: string): MediaDefinition | undefined =>
  findMostSpecific(content, type);

/** The media types to offer when both the description and the Accept header use a wildcard. */
const DEFAULT_MEDIA_TYPES = ['application/json', 'text/plain', 'image/png', 'audio/mpeg', 'video/mp4'];

/** Returns the acceptable media types in the order of `accept` (RFC 9110, 12.5.1). JSON wins a tie. */
export function negotiateContent(
  content: readonly MediaDefinition[],
  accept = '',
): { type: string; media: MediaDefinition }[] {
  const ranges = (accept.trim() || '*/*')
    .split(',')
    .map((range) => ({ type: getMediaType(range), quality: Number(getHeaderParameter(range, 'q') ?? 1) }));
  const concreteTypes = [
    ...ranges.map(({ type }) => type).filter((type) => /^[\w.+-]+\/[\w.+-]+$/.test(type)),
    ...DEFAULT_MEDIA_TYPES,
  ];
  return content
    .flatMap((media) => {
      const types = media.type.includes('*')
        ? concreteTypes.filter((type) => findMediaDefinition(content, type) === media)
        : [media.type];
      return types.map((type) => {
        const range = findMostSpecific(ranges, getMediaType(type));
        return { type, media, quality: range?.quality ?? 0, specificity: range ? getSpecificity(range.type, type) : 0 };
      });
    })
    .filter(({ quality }) => quality > 0)
    .sort(
      (a, b) =>
        b.quality - a.quality ||
        b.specificity - a.specificity ||
        Number(isJsonType(b.type)) - Number(isJsonType(a.type)),
    );
}

/**
 * Returns the preference `name` of a `Prefer` header (RFC 7240). Like Prism, it accepts `;` and spaces as separators.
 */
export function getPreference(prefer: string | undefined, name: string): string | undefined {
  for (const [, key, quotedValue, bareValue] of (prefer ?? '').matchAll(/([\w-]+)\s*=\s*(?:"([^"]*)"|([^\s,;]*))/g))
    if (key?.toLowerCase() === name) return quotedValue ?? bareValue;
  return undefined;
}
