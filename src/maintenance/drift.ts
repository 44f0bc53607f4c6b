import type { Body } from '../exchange/body.js';
import type { Field } from '../exchange/field.js';
import { getMediaType } from '../exchange/headers.js';
import { type Message, Request } from '../exchange/request.js';
import { type BufferedResponse, joinParts } from '../exchange/response.js';
import { formatMemberStep } from '../exchange/selectors/member-step.js';
import { type KeyedRequest, Matcher } from '../matching/matcher.js';
import { findDifferences } from '../matching/miss/differences.js';
import type { Rule } from '../matching/rules.js';
import { isPlaceholder } from '../redaction/placeholder.js';

/** One difference between a live response and the recorded one. `undefined` means that the field is absent. */
export interface Drift {
  readonly selector: string;
  readonly recorded: string | undefined;
  readonly live: string | undefined;
}

/** The types that occur at one selector. */
interface FieldShape {
  readonly parentSelector: string;
  readonly types: Set<string>;
}

/** Keyed by selector. All the items of a list share one selector. */
type BodyShape = ReadonlyMap<string, FieldShape>;

/**
 * Compares two redacted responses, without the fields that `rule` ignores: first the status and the body's type, then
 * the body's values if `comparesValues` is set, or otherwise its shape.
 */
export function findDrift(
  recorded: BufferedResponse,
  live: BufferedResponse,
  rule: Rule,
  matcher: Matcher,
  comparesValues: boolean,
): Drift[] {
  if (recorded.status !== live.status)
    return [{ selector: 'status', recorded: String(recorded.status), live: String(live.status) }];
  const recordedBody = joinParts(recorded.parts);
  const liveBody = joinParts(live.parts);
  if (getMediaType(recordedBody.type) !== getMediaType(liveBody.type))
    return [{ selector: 'header:content-type', recorded: recordedBody.type, live: liveBody.type }];
  if (recordedBody.document.format !== liveBody.document.format)
    return [{ selector: 'body', recorded: recordedBody.document.format, live: liveBody.document.format }];

  if (comparesValues) return compareValues(recordedBody, liveBody, rule, matcher);
  return compareShapes(
    inferShape({ headers: recorded.headers, body: recordedBody }, rule),
    inferShape({ headers: live.headers, body: liveBody }, rule),
  );
}

/** Wraps each body in a request, to reuse the comparison of miss reports. */
function compareValues(recordedBody: Body, liveBody: Body, rule: Rule, matcher: Matcher): Drift[] {
  const bodyMatcher = new Matcher({
    namespaces: matcher.rules.options.namespaces,
    ignore: rule.ignore.map(({ text }) => text),
  });
  const toKeyedRequest = (body: Body): KeyedRequest =>
    bodyMatcher.toKeyedRequest(new Request({ method: 'POST', target: '/', body, operation: '' }));
  const differences = findDifferences(toKeyedRequest(recordedBody), toKeyedRequest(liveBody));
  return differences.map(({ selector, recorded, sent }) => ({ selector, recorded, live: sent }));
}

function compareShapes(recordedShape: BodyShape, liveShape: BodyShape): Drift[] {
  const selectors = new Set([...recordedShape.keys(), ...liveShape.keys()]);
  return [...selectors].flatMap((selector) => {
    const recorded = recordedShape.get(selector);
    const live = liveShape.get(selector);
    const hasDrifted =
      recorded && live
        ? hasNewType(recorded, live)
        : isMissingFrom(recorded ? liveShape : recordedShape, (recorded ?? live)?.parentSelector ?? '');
    return hasDrifted
      ? [{ selector, recorded: recorded && formatTypes(recorded), live: live && formatTypes(live) }]
      : [];
  });
}

/** `null` and redacted values are compatible with every type. */
function hasNewType(recorded: FieldShape, live: FieldShape): boolean {
  const listConcreteTypes = ({ types }: FieldShape): string[] =>
    [...types].filter((type) => type !== 'null' && type !== 'secret');
  return listConcreteTypes(recorded).length > 0 && listConcreteTypes(live).some((type) => !recorded.types.has(type));
}

/** A field counts as missing only from an object or an element: not below a null, an empty list or a missing parent. */
function isMissingFrom(shape: BodyShape, parentSelector: string): boolean {
  const parentTypes = shape.get(parentSelector)?.types;
  return !!parentTypes && (parentTypes.has('object') || parentTypes.has('element'));
}

const formatTypes = ({ types }: FieldShape): string => [...types].sort().join(' or ');

function inferShape(message: Message, rule: Rule): BodyShape {
  const shape = new Map<string, FieldShape>();
  const ignoredFields = new Set(rule.ignore.flatMap((selector) => selector.select(message)));
  const visitField = (field: Field, selector: string, parentSelector: string): void => {
    if (ignoredFields.has(field) || field.kind === 'text' || field.kind === 'instruction') return;
    const types = shape.get(selector)?.types ?? new Set<string>();
    types.add(getTypeName(field));
    shape.set(selector, { parentSelector, types });
    for (const child of field.children) visitField(child, selector + formatStep(field, child), selector);
  };
  for (const { root } of message.body.getDocuments('json')) visitField(root, '$', '');
  for (const { root } of message.body.getDocuments('xml')) {
    shape.set('', { parentSelector: '', types: new Set(['element']) });
    for (const child of root.children) visitField(child, `/${child.name}`, '');
  }
  return shape;
}

function getTypeName({ kind, value }: Field): string {
  if (kind === 'literal') return value === 'null' ? 'null' : 'boolean';
  return isPlaceholder(value) ? 'secret' : kind;
}

/** Returns the XPath or JSONPath step from `parent` to `child`. */
function formatStep(parent: Field, child: Field): string {
  if (child.kind === 'element') return `/${child.name}`;
  if (child.kind === 'attribute') return `/@${child.name}`;
  return parent.kind === 'array' ? '[*]' : formatMemberStep(child.name);
}
