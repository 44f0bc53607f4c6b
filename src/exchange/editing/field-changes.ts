import type { Body, BodyFormat } from '../body.js';
import { mapSections, type Splice, applySplices, withText } from './edits.js';
import { toUnicodeEscape } from '../encoding/printable.js';
import { UsageError } from '../errors.js';
import type { Field } from '../field.js';
import { encodePercent } from '../syntax/form.js';
import { toCharacterReference, escapeXml, replaceIllegalXmlCharacters } from '../syntax/xml.js';
import { isArray, isJsonObject, toText, stringifyJson } from '../json-values.js';

/** An operation on selected fields of a body. */
export type FieldChange =
  | { readonly kind: 'set'; readonly value: unknown }
  /** Adds a member to each field, which must be a JSON object. */
  | { readonly kind: 'add'; readonly name: string; readonly value: unknown }
  | { readonly kind: 'remove' };

interface SyntaxEditor {
  set(text: string, field: Field, value: unknown): Splice;
  /** @param removedFields the children of `parent` to remove */
  remove(text: string, parent: Field, removedFields: ReadonlySet<Field>): Splice[];
}

/** Applies `change` to `fields` in the body's own syntax, preserving every other byte. */
export function applyFieldChange(body: Body, fields: ReadonlySet<Field>, change: FieldChange): Body {
  const { format, root, sections } = body.document;
  if (sections) return mapSections(body, (section) => applyFieldChange(section, fields, change));
  const text = body.text?.value ?? '';
  const editor = EDITORS[format];
  const splices: Splice[] = [];
  const visitField = (field: Field): void => {
    if (change.kind !== 'remove' && fields.has(field)) {
      if (!editor) throwUsageError('only JSON, XML and forms have fields to set');
      const { value } = change;
      splices.push(change.kind === 'add' ? addMember(field, change.name, value) : editor.set(text, field, value));
      return;
    }
    const removedFields = new Set(change.kind === 'remove' ? field.children.filter((child) => fields.has(child)) : []);
    if (editor && removedFields.size > 0) {
      for (const splice of editor.remove(text, field, removedFields)) splices.push(splice);
    }
    for (const child of field.children) if (!removedFields.has(child)) visitField(child);
  };
  if (change.kind === 'remove' && fields.has(root)) throwUsageError("the whole body can't be removed");
  visitField(root);
  const isUnicode = body.text?.charset.startsWith('utf') ?? true;
  return withText(
    body,
    applySplices(text, isUnicode ? splices : splices.map((splice) => escapeNonAscii(splice, format))),
  );
}

/** Escapes the non-ASCII characters of `splice`, for a body whose charset may be unable to encode them. */
function escapeNonAscii(splice: Splice, format: BodyFormat): Splice {
  const escape = format === 'xml' ? toCharacterReference : escapeCodeUnits;
  return { ...splice, text: splice.text.replace(/[^\0-\x7f]/gu, escape) };
}

const escapeCodeUnits = (character: string): string => character.replace(/[^]/g, toUnicodeEscape);

function throwUsageError(message: string): never {
  throw new UsageError(message);
}

function addMember({ children, start }: Field, name: string, value: unknown): Splice {
  const offset = children.at(-1)?.end ?? start + 1;
  return {
    start: offset,
    end: offset,
    text: `${children.length > 0 ? ',' : ''}${stringifyJson(name)}:${stringifyJson(value)}`,
  };
}

const jsonEditor: SyntaxEditor = {
  set: (_, { start, end }, value) => ({ start, end, text: stringifyJson(value) }),
  remove(text, { children, start, end }, removedFields) {
    // The root array of JSON lines or events is synthetic, and has no range in `text`.
    if (end === 0) throwUsageError("a whole message can't be removed");
    const lastRetainedIndex = children.findLastIndex((child) => !removedFields.has(child));
    if (lastRetainedIndex < 0) return [{ start: start + 1, end: end - 1, text: '' }];
    const getMemberStart = (index: number): number => {
      let offset = index === 0 ? start + 1 : text.indexOf(',', children[index - 1]?.end) + 1;
      while (/\s/.test(text.charAt(offset))) offset++;
      return offset;
    };
    // A member is removed with the comma after it. Members after the last retained one take the comma before them.
    return children.flatMap((child, index) => {
      if (!removedFields.has(child)) return [];
      return index < lastRetainedIndex
        ? { start: getMemberStart(index), end: getMemberStart(index + 1), text: '' }
        : { start: children[index - 1]?.end ?? start, end: child.end, text: '' };
    });
  },
};

function toScalarText(value: unknown): string {
  if (isJsonObject(value) || isArray(value)) throwUsageError('this field takes text, and not a list or an object');
  return toText(value);
}

/** Whether the field is an empty-element tag such as `<a/>`, whose range is empty and located at the slash. */
const isEmptyTag = (text: string, { kind, start, end }: Field): boolean =>
  kind === 'element' && start === end && text[start] === '/';

const xmlEditor: SyntaxEditor = {
  set(text, field, value) {
    const { kind, start, end, prefix, name } = field;
    if (end === 0) throwUsageError('only elements, attributes and text can be set');
    const escaped = escapeXml(replaceIllegalXmlCharacters(toScalarText(value)));
    if (kind === 'attribute') return { start, end, text: escaped.replace(/[\t\n]/g, toCharacterReference) };
    if (!isEmptyTag(text, field)) return { start, end, text: escaped };
    return { start, end: start + 2, text: `>${escaped}</${prefix && `${prefix}:`}${name}>` };
  },
  remove(text, parent, removedFields) {
    if (parent.kind !== 'element') throwUsageError('only what is inside the root element can be removed');
    return [...removedFields].map((field) => {
      const { kind, start, end } = field;
      if (end === 0) throwUsageError('only elements, attributes and text can be removed');
      if (kind === 'text') return { start, end, text: '' };
      const tagStart = text.lastIndexOf('<', start - 1);
      if (kind === 'element') return { start: tagStart, end: text.indexOf('>', end) + 1, text: '' };
      const attributeStart = tagStart + text.slice(tagStart, start - 1).search(/\s+[^\s=]+\s*=\s*$/);
      return { start: attributeStart, end: end + 1, text: '' };
    });
  },
};

const formEditor: SyntaxEditor = {
  set(text, { start, end }, value) {
    const encoded = encodePercent(toScalarText(value));
    return { start, end, text: text[start - 1] === '=' ? encoded : `=${encoded}` };
  },
  remove(text, { children }, removedFields) {
    const retainedFields = children.filter((child) => !removedFields.has(child));
    const pairs = retainedFields.map(({ start, end }) => text.slice(text.lastIndexOf('&', start - 1) + 1, end));
    return [{ start: 0, end: text.length, text: pairs.join('&') }];
  },
};

const EDITORS: Partial<Record<BodyFormat, SyntaxEditor>> = {
  json: jsonEditor,
  lines: jsonEditor,
  events: jsonEditor,
  prefixed: jsonEditor,
  xml: xmlEditor,
  form: formEditor,
};
