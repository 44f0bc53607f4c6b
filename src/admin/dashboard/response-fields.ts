import type { Field } from '../../exchange/field.js';
import { formatMemberStep } from '../../exchange/selectors/member-step.js';
import { ParseFailure } from '../../exchange/syntax/failure.js';
import { parseJson } from '../../exchange/syntax/json.js';
import { parseXml } from '../../exchange/syntax/xml.js';
import { MAX_JSON_DEPTH, parseJsonWithLiterals } from '../../exchange/json-values.js';
import type { JournalMessage } from '../types.js';

/** A response field that a patch can change. */
export interface ResponseField {
  readonly selector: string;
  readonly text: string;
  /** Whether edited text is parsed as JSON. Invalid JSON is used as a string. */
  readonly isJson?: boolean;
}

/** The edited text by selector. `null` removes the field. */
export type FieldEdits = Readonly<Record<string, string | null>>;

export const STATUS_SELECTOR = 'status';
const MANAGED_HEADER_PATTERN = /^(content-(length|encoding)|transfer-encoding|connection|keep-alive|x-wsrec-.*)$/;
const EMPTY_CONTAINERS: Partial<Record<Field['kind'], string>> = { object: '{}', array: '[]' };

export function listResponseFields(status: number, { headers, body, messages }: JournalMessage): ResponseField[] {
  const text = body ?? messages?.[0] ?? '';
  const json = parseJson(text, MAX_JSON_DEPTH);
  const xml = parseXml(text, MAX_JSON_DEPTH);
  return [
    { selector: STATUS_SELECTOR, text: String(status), isJson: true },
    ...(json instanceof ParseFailure ? [] : listJsonFields(json, '$')),
    ...(xml instanceof ParseFailure ? [] : listXmlFields(xml.root, '')),
    ...Object.entries(headers)
      .filter(([name]) => !MANAGED_HEADER_PATTERN.test(name))
      .map(([name, value]) => ({ selector: `header:${name}`, text: value })),
  ];
}

function listJsonFields({ kind, value, children }: Field, selector: string): ResponseField[] {
  if (children.length === 0) return [{ selector, text: EMPTY_CONTAINERS[kind] ?? value, isJson: kind !== 'string' }];
  return children.flatMap((child, i) =>
    listJsonFields(child, selector + (kind === 'array' ? `[${i}]` : formatMemberStep(child.name))),
  );
}

function listXmlFields({ children }: Field, path: string): ResponseField[] {
  const elements = children.filter(({ kind }) => kind === 'element');
  const countsByName = new Map<string, number>();
  const positionsByName = new Map<string, number>();
  for (const { name } of elements) countsByName.set(name, (countsByName.get(name) ?? 0) + 1);
  return children.flatMap((child): ResponseField[] => {
    const { kind, name, value } = child;
    if (kind === 'attribute') return [{ selector: `${path}/@${name}`, text: value }];
    if (kind !== 'element') return [];
    const position = (positionsByName.get(name) ?? 0) + 1;
    positionsByName.set(name, position);
    const selector = countsByName.get(name) === 1 ? `${path}/${name}` : `${path}/${name}[${position}]`;
    return [...(child.isScalar ? [{ selector, text: value }] : []), ...listXmlFields(child, selector)];
  });
}

/** Builds the stub `patch` that applies `edits`. Returns `undefined` if they change nothing. */
export function createPatch(fields: readonly ResponseField[], edits: FieldEdits): object | undefined {
  const changedFields = fields.filter(
    ({ selector, text }) => edits[selector] !== undefined && edits[selector] !== text,
  );
  if (changedFields.length === 0) return undefined;
  const remove = changedFields.filter(({ selector }) => edits[selector] === null).map(({ selector }) => selector);
  const { [STATUS_SELECTOR]: status, ...set } = Object.fromEntries(
    changedFields.flatMap(({ selector, isJson }) => {
      const text = edits[selector];
      if (typeof text !== 'string') return [];
      const value = isJson ? parseJsonWithLiterals(text) : undefined;
      return [[selector, value === undefined ? text : value]];
    }),
  );
  return { status, set: Object.keys(set).length > 0 ? set : undefined, remove: remove.length > 0 ? remove : undefined };
}
