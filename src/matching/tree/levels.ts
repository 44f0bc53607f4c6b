import type { Body } from '../../exchange/body.js';
import type { Field } from '../../exchange/field.js';
import { decodePercent } from '../../exchange/syntax/form.js';
import type { Mask } from '../canonical/canonical-form.js';
import { formatFields } from '../fields/display.js';
import type { KeyedRequest } from '../matcher.js';
import { normalizePath } from './edges.js';
import { ANY, EDGE_END, toHashedEdge } from './path.js';

/** One level of a request's path through the tree, formatted for display. */
export interface Level {
  readonly selector: string;
  readonly value: string;
  /** The part of the leaf id that this level contributes. */
  readonly edges: string;
  /** Whether the level belongs to the key, where a recording may have the `ANY` edge. */
  readonly isKey?: boolean;
  /** Whether the level has no value to display, as for the unnamed cassette. */
  readonly isBlank?: boolean;
  /** The levels that replace this one in the grouped tree, if they differ from it. */
  readonly grouped?: readonly Level[];
}

/** Replaces every generated value in `text` with the same marker. */
export type Generalize = (text: string) => string;

const MAX_LABEL_LENGTH = 80;
const truncateLabel = (text: string): string =>
  text.length > MAX_LABEL_LENGTH ? `${text.slice(0, MAX_LABEL_LENGTH)}…` : text;

/**
 * Adds `grouped` to `level`, so that levels that differ only in generated values share an edge in the grouped tree.
 *
 * @param fullText the untruncated value, since `level.value` may end in the middle of a generated value
 */
function withGroupedLevel(level: Level, fullText: string, generalize?: Generalize, getLabel?: () => string): Level {
  const generalizedText = generalize?.(fullText) ?? fullText;
  if (generalizedText === fullText) return level;
  const value = truncateLabel(getLabel?.() ?? generalizedText);
  return { ...level, grouped: [{ ...level, value, edges: toHashedEdge(generalizedText) + EDGE_END }] };
}

/**
 * Returns the levels from the cassette to the key, where a difference causes a miss.
 *
 * @param generalize if present, the levels include their `grouped` form
 */
export function getMatchLevels(keyedRequest: KeyedRequest, generalize?: Generalize): Level[] {
  const { request, path, operation, headers, route, mask, captures, rule } = keyedRequest;
  const createLevel = (selector: string, value: string, edge: string): Level => ({
    selector,
    value: truncateLabel(value),
    edges: edge + EDGE_END,
    isBlank: value === '',
  });
  const hasWildcardCapture = route && captures.some((capture) => rule.key ?? mask.has(capture));
  const displayPath = hasWildcardCapture ? route.text.replace(/^\S+ +/, '') : request.path;
  const routeLevel = createLevel('route', `${request.method} ${displayPath}`, path.route);
  const headerText = headers.map(({ name, value }) => `${name.replace(/^:(header:)?/, '')}: ${value}`).join(', ');
  return [
    createLevel('cassette', request.cassette, path.cassette),
    generalize ? { ...routeLevel, grouped: getSegmentLevels(keyedRequest, displayPath, generalize) } : routeLevel,
    withGroupedLevel(createLevel('operation', operation, path.operation), operation, generalize),
    withGroupedLevel(createLevel('headers', headerText, path.headers), headerText, generalize),
    ...getKeyLevels(keyedRequest, generalize),
  ];
}

/** Splits the route level into one level for each path segment, followed by one for the method. */
function getSegmentLevels({ request, path }: KeyedRequest, displayPath: string, generalize: Generalize): Level[] {
  const literalSegments = normalizePath(displayPath).replace(/^\//, '').split('/');
  const segments = literalSegments.map((segment) => normalizeUrlPart(segment, generalize));
  const isExact = segments.every((segment, i) => segment === literalSegments[i]);
  return [
    ...segments.map((segment) => ({
      selector: 'segment',
      value: truncateLabel(`/${segment}`),
      edges: `/${segment}${EDGE_END}`,
    })),
    { selector: 'method', value: request.method, edges: (isExact ? path.route : request.method) + EDGE_END },
  ];
}

/** Applies `generalize` to the percent-decoded `text`. Returns `text` undecoded if it contains no generated value. */
function normalizeUrlPart(text: string, generalize: Generalize): string {
  const decoded = decodePercent(text);
  const generalizedText = generalize(decoded);
  return generalizedText === decoded ? text : generalizedText;
}

/** Returns the single level for the query and body of a request that has no key. */
function getContentLevel({ request, path, mask }: KeyedRequest, generalize?: Generalize): Level {
  const { body } = request;
  const query = request.target.slice(request.path.length);
  const formatLabel = (queryText: string, generalizeBody?: Generalize): string =>
    [queryText, body.size > 0 ? formatBodyLabel(body, mask, generalizeBody) : ''].filter(Boolean).join(' ');
  const value = formatLabel(query);
  const level = {
    selector: 'request',
    value: truncateLabel(value),
    edges: path.keys.join(EDGE_END) + EDGE_END,
    isBlank: value === '',
  };
  if (!generalize) return level;
  const fullText = `${decodePercent(query)} ${body.size > 0 ? (body.text?.value ?? body.digest) : ''}`;
  return withGroupedLevel(level, fullText, generalize, () =>
    formatLabel(normalizeUrlPart(query, generalize), generalize),
  );
}

function getKeyLevels(keyedRequest: KeyedRequest, generalize?: Generalize): Level[] {
  const { path, rule, keyFields } = keyedRequest;
  if (!rule.key) return [getContentLevel(keyedRequest, generalize)];
  return rule.key.map(({ text }, i) => {
    const value = path.keys[i] === ANY ? '(any)' : (formatFields(keyFields?.[i]) ?? '(absent)');
    const level = {
      selector: text,
      value: truncateLabel(value),
      edges: `${path.keys[i] ?? ''}${EDGE_END}`,
      isKey: true,
    };
    return withGroupedLevel(level, value, generalize);
  });
}

/** A body longer than `MAX_LABEL_LENGTH` is labelled with only its values, which distinguish it from its siblings. */
function formatBodyLabel({ document: { root } }: Body, mask: Mask, generalize: Generalize = (text) => text): string {
  const fullText = generalize(formatFields([root]) ?? '');
  const values: string[] = [];
  const visitField = (field: Field): void => {
    if (mask.has(field) || field.kind === 'attribute') return;
    if (field.value) values.push(generalize(field.value));
    field.children.forEach(visitField);
  };
  visitField(root);
  return fullText.length <= MAX_LABEL_LENGTH || values.length === 0 ? fullText : values.join(', ');
}

/** Returns the levels below `getMatchLevels`: the origin, the variant levels, and a conversation's client messages. */
export function getLowerLevels({ request, path, clientMessages = [] }: KeyedRequest, generalize?: Generalize): Level[] {
  const createLevel = (selector: string, value: string, edges: string): Level => ({
    selector,
    value: truncateLabel(value),
    edges,
    isBlank: edges === '',
  });
  return [
    withGroupedLevel(createLevel('origin', request.origin, path.origin), request.origin, generalize),
    createLevel('credentials', path.credentials.slice(1) || 'some', path.credentials),
    createLevel('accept', request.headers.get('accept') ?? '', path.accept),
    createLevel('accept-language', request.headers.get('accept-language') ?? '', path.language),
    ...clientMessages.map(({ message, edges }, i) => {
      const joinLevels = (keys: readonly Level[], messageEdges: string): Level =>
        createLevel(`message ${i + 1}`, message ? keys.map(({ value }) => value).join(', ') : '(end)', messageEdges);
      const keys = message ? getKeyLevels(message, generalize) : [];
      const exactLevel = joinLevels(keys, edges.join(EDGE_END));
      if (!keys.some(({ grouped }) => grouped)) return exactLevel;
      const groupedKeys = toGroupedLevels(keys);
      const groupedEdges = groupedKeys.map((key) => key.edges).join('');
      return { ...exactLevel, grouped: [joinLevels(groupedKeys, groupedEdges)] };
    }),
  ];
}

/** Returns a path through the grouped tree, which has a level per path segment and merges generated values. */
export const toGroupedLevels = (levels: readonly Level[]): Level[] => levels.flatMap((level) => level.grouped ?? level);
