import type { Body } from '../../exchange/body.js';
import { CASSETTE_SEPARATOR, stripWorkerPrefix } from '../../exchange/cassette.js';
import { applySplices } from '../../exchange/editing/edits.js';
import { decodeBase64Text } from '../../exchange/encoding/base64.js';
import type { Field } from '../../exchange/field.js';
import { computeDigest } from '../../exchange/hashing/digest.js';
import { getMediaType } from '../../exchange/headers.js';
import { decodePercent } from '../../exchange/syntax/form.js';
import { isStandalone, TextFinder } from '../../exchange/text/text-finder.js';
import {
  type ClockReading,
  findTimestamps,
  isNearClockReading,
  readSystemClock,
} from '../../exchange/text/timestamps.js';
import { getOrderedChildren } from '../../matching/canonical/canonical-form.js';
import { findEnvelope } from '../../matching/conventions/soap.js';
import type { KeyedRequest } from '../../matching/matcher.js';

/** Windows device names, and `node_modules`, which `Directory.walk` skips. */
const RESERVED_NAME = /^(con|prn|aux|nul|com\d|lpt\d|node_modules)$/i;
/** Leading path segments that do not identify a resource. */
const GENERIC_SEGMENT = /^(api|rest|v\d[\d.]*)$/i;
const MAX_DIRECTORY_LENGTH = 40;
const MAX_CASSETTE_DEPTH = 3;
/** Below the recordings directory. It leaves 100 of the 260 characters that Windows allows for the directory's own path. */
const MAX_PATH_LENGTH = 160;
/** What may follow the last label of a trace's name: its hash, an ordinal, and the suffix of a body file. */
const TRACE_SUFFIX_LENGTH = '-01234567-99.0123456789ab.body.html'.length;
/** A leaf's name may also have the suffixes of a branch and of a continuation. */
const LEAF_SUFFIX_LENGTH = TRACE_SUFFIX_LENGTH + '-after-0123456789_part0002'.length;
const MAX_LABEL_LENGTH = 48;
const MAX_WORD_LENGTH = 20;
const MAX_LABEL_VALUES = 3;

const BODY_INFIX = '.body.';
/** A body of at least this size is stored once for all the recordings that contain it. */
const MIN_SHARED_BODY_BYTES = 4 * 1024 * 1024;
const SHARED_BODY_REFERENCE = /^(?:\.\.\/)*(bodies\/[\da-f]{32}\.body\.bin)$/;

/**
 * Returns the name of a leaf's file without `.json`: `[cassette/][host/]operation/label-hash`. The hash makes it
 * unique. The rest is for readers, and is never parsed.
 */
export function buildFileStem(
  keyed: KeyedRequest,
  directoryPattern = '{0}',
  generatedValues: readonly string[] = [],
  recordedAt = readSystemClock(),
): string {
  const { request, operation, leaf } = keyed;
  const stripGenerated = (text: string): string => withoutGenerated(text, generatedValues, recordedAt);
  const { directoryWords, labelWords } = splitPath(keyed, stripGenerated);

  const firstMessage = keyed.clientMessages?.[0]?.message;
  const words = [...labelWords, ...listLabelValues(keyed), ...(firstMessage ? listLabelValues(firstMessage) : [])];
  const shortWords = words.map((word) => stripGenerated(word).slice(0, MAX_WORD_LENGTH));
  const label = toSlug(shortWords, MAX_LABEL_LENGTH);
  const hash = computeDigest(leaf).slice(0, 8);

  const operationDirectory =
    toSlug([operation], MAX_DIRECTORY_LENGTH) || toSlug([request.method, ...directoryWords], MAX_DIRECTORY_LENGTH);
  const host = stripGenerated(keyed.origin.replace(/^\w+:\/\//, ''));
  const parentDirectories = [...splitCassette(request.cassette), host]
    .filter(Boolean)
    .map((name) => toSlug([name], MAX_DIRECTORY_LENGTH) || '_');
  const names = shortenNames([...parentDirectories, operationDirectory || '_', label], LEAF_SUFFIX_LENGTH);
  const [shortOperation = '', shortLabel] = names.splice(-2);
  return [
    ...names,
    directoryPattern.replace(/\{0?\}/g, shortOperation),
    shortLabel ? `${shortLabel}-${hash}` : hash,
  ].join('/');
}

/** Returns the name of a named test's trace file: a directory for each enclosing cassette, then the title and a hash. */
export function getTestFileStem(cassette: string): string {
  const levels = splitCassette(cassette);
  const names = levels.map(
    (name, index) => toSlug([name], index < levels.length - 1 ? MAX_DIRECTORY_LENGTH : MAX_LABEL_LENGTH) || '_',
  );
  return `${shortenNames(names, TRACE_SUFFIX_LENGTH).join('/')}-${computeDigest(cassette).slice(0, 8)}`;
}

/**
 * Returns the name of an inferred trace's file without `.json`, with a label from its first request.
 *
 * @param identity the hash of its requests
 */
export function buildTraceFileStem(
  firstRequest: KeyedRequest,
  identity: string,
  generatedValues: readonly string[],
  recordedAt: ClockReading,
): string {
  const directories = splitCassette(firstRequest.request.cassette).filter(Boolean);
  const leafStem = buildFileStem(firstRequest, '{0}', generatedValues, recordedAt);
  const label = toSlug(
    leafStem
      .replace(/-?[\da-f]{8}$/, '')
      .split('/')
      .slice(-2),
    MAX_LABEL_LENGTH,
  );
  const parentDirectories = directories.map((name) => toSlug([name], MAX_DIRECTORY_LENGTH) || '_');
  return `${shortenNames([...parentDirectories, 'traces', label], TRACE_SUFFIX_LENGTH).join('/')}-${identity.slice(0, 8)}`;
}

/** Truncates the longest of `names` until their path and a suffix of `suffixLength` fit in `MAX_PATH_LENGTH`. */
function shortenNames(names: readonly string[], suffixLength: number): string[] {
  let shortNames = [...names];
  for (let maxLength = MAX_LABEL_LENGTH; shortNames.join('/').length + suffixLength > MAX_PATH_LENGTH; maxLength--)
    shortNames = names.map((name) => toSlug([name], maxLength));
  return shortNames;
}

/** Divides the request's path into words for the directory's name and words for the file's label. */
function splitPath(
  { request, operation, route, keyFields, captures, mask }: KeyedRequest,
  stripGenerated: (text: string) => string,
): { directoryWords: string[]; labelWords: string[] } {
  const isPathInLabel = !operation && !keyFields;
  if (route) {
    const routeSegments = route.text.split('/').slice(1);
    return {
      directoryWords: routeSegments.filter((segment) => !/^[:*]/.test(segment)),
      labelWords: isPathInLabel ? captures.filter((field) => !mask.has(field)).map(({ value }) => value) : [],
    };
  }
  const segments = request.path.split('/').filter(Boolean).map(decodePercent).map(stripGenerated);
  const directoryWordCount = segments.findIndex((segment) => !GENERIC_SEGMENT.test(segment)) + 1;
  return {
    directoryWords: segments.slice(0, directoryWordCount),
    labelWords: isPathInLabel ? segments.slice(directoryWordCount).slice(-MAX_LABEL_VALUES) : [],
  };
}

/** Returns at most `MAX_CASSETTE_DEPTH` levels of a cassette's name, always including the last: the test's title. */
function splitCassette(cassette: string): string[] {
  const levels = stripWorkerPrefix(cassette).split(CASSETTE_SEPARATOR);
  levels.splice(MAX_CASSETTE_DEPTH - 1, levels.length - MAX_CASSETTE_DEPTH);
  return levels;
}

/**
 * Replaces `generatedValues` and the timestamps near `recordedAt` in `text`. If `replacement` is empty, it also trims
 * the separators that are left at either end.
 */
export function withoutGenerated(
  text: string,
  generatedValues: readonly string[],
  recordedAt: ClockReading,
  replacement = '',
): string {
  const hasValues = generatedValues.length > 0;
  const decodedText = hasValues ? decodeBase64Text(text) : undefined;
  if (decodedText && generatedValues.some((value) => decodedText.includes(value)))
    return withoutGenerated(decodedText, generatedValues, recordedAt, replacement);
  const occurrences = hasValues
    ? new TextFinder(generatedValues.filter((value) => text.includes(value))).find(text)
    : [];
  const spans = [
    ...occurrences.filter((occurrence) => isStandalone(text, occurrence, true)),
    ...findTimestamps(text).filter((timestamp) => isNearClockReading(timestamp, recordedAt)),
  ];
  if (spans.length === 0) return text;
  const splices = spans.map(({ start, end }) => ({ start, end, text: replacement }));
  const result = applySplices(text, splices);
  return replacement ? result : result.replace(/^[._-]+|[._-]+$/g, '');
}

/** Returns values of the operation's key, or without a key, values of the query and the body. */
function listLabelValues(keyed: KeyedRequest): string[] {
  const { keyFields, request } = keyed;
  if (keyFields) return keyFields.flatMap((fields) => collectValues(fields, keyed));
  const content = findEnvelope(request.body)?.getChild('Body') ?? request.body.document.root;
  return collectValues([request.query, content], keyed);
}

/** Returns the first `MAX_LABEL_VALUES` values below `roots` that take part in matching. */
function collectValues(roots: readonly Field[], { mask }: KeyedRequest): string[] {
  const values: string[] = [];
  const visitField = (field: Field): void => {
    if (values.length >= MAX_LABEL_VALUES || mask.has(field) || field.name === 'jsonrpc') return;
    if (field.value && field.kind !== 'bytes') values.push(field.value);
    for (const child of getOrderedChildren(field)) if (child.kind !== 'attribute') visitField(child);
  };
  roots.forEach(visitField);
  return values;
}

/** Joins `words` into a name of ASCII letters, digits, `_` and `-`, which is valid on every file system. */
function toSlug(words: readonly string[], maxLength: number): string {
  const asciiWords = words.map((word) => (/^\w+(?:-\w+)*$/.test(word) ? word : toAsciiWord(word)));
  const slug = asciiWords.filter(Boolean).join('_').slice(0, maxLength).replace(/-$/, '');
  return RESERVED_NAME.test(slug) ? `${slug}_` : slug;
}

const toAsciiWord = (word: string): string =>
  word
    .normalize('NFKD')
    .replace(/\p{M}/gu, '')
    .replace(/[^\w]+/g, '-')
    .replace(/^-|-$/g, '');

/** Returns the name of the file that continues the sequence in `name`. It sorts after `name`. */
export const getContinuationName = (name: string): string =>
  name.replace(/(?:_part(\d{4}))?\.json$/, (_, part = '1') => `_part${String(Number(part) + 1).padStart(4, '0')}.json`);

export const isRecordingName = (name: string): boolean => name.endsWith('.json') && !isBodyName(name);
export const isBodyName = (name: string): boolean => name.includes(BODY_INFIX, name.lastIndexOf('/'));

/** The name includes the body's digest, so a new body can be written while the recording references the old one. */
export function buildBodyFileName(recordingName: string, body: Body): string {
  const subtype = /[/+]([a-z\d]{2,4})$/.exec(getMediaType(body.type))?.[1];
  const extension = subtype ?? (body.text ? 'txt' : 'bin');
  return `${recordingName.replace(/\.json$/, '')}.${body.digest.slice(0, 12)}${BODY_INFIX}${extension}`;
}

/** Returns the name of the shared file for `body`, or `undefined` if `body` is too small to share. */
export const getSharedBodyName = (body: Body): string | undefined =>
  body.size >= MIN_SHARED_BODY_BYTES ? `bodies/${body.digest.slice(0, 32)}${BODY_INFIX}bin` : undefined;

/** Returns the name of the shared file that a recording's `reference` points to, or `undefined` for any other file. */
export const parseSharedBodyName = (reference: string): string | undefined =>
  SHARED_BODY_REFERENCE.exec(reference)?.[1];
