import type { Field, FieldKind } from '../../exchange/field.js';
import { ByteWriter } from './byte-writer.js';

/** Overrides for matching: a string replaces a field's value, and `null` excludes the field and its subtree. */
export type Mask = Map<Field, string | null>;
export type ReadonlyMask = ReadonlyMap<Field, string | null>;

const TYPE_TAGS: Record<FieldKind, string> = {
  object: '{',
  array: '[',
  string: 's',
  number: 'n',
  literal: 'l',
  element: '<',
  attribute: '@',
  text: 't',
  instruction: '?',
  part: 'p',
  bytes: 'b',
};

/** Masks a secret of any type, so that a numeric PIN equals its string placeholder. */
export const SECRET_MASK = '\0secret';

const COLON = 0x3a;
const SEMICOLON = 0x3b;
const SLASH = 0x2f;
const MAX_INSERTION_SORT_LENGTH = 16;

const writer = new ByteWriter();

/**
 * Serializes `field` so that two fields have the same text if and only if they are equivalent.
 * Every name and value is length-prefixed, so no value can be parsed as structure.
 */
export function toCanonicalText(field: Field, mask: ReadonlyMask): string {
  return toCanonicalBytes([field], mask).toString();
}

/** Serializes the fields in `items` canonically and the strings verbatim. The next call overwrites the result. */
export function toCanonicalBytes(items: readonly (Field | string)[], mask: ReadonlyMask): Buffer {
  writer.clear();
  for (const item of items) {
    if (typeof item === 'string') writer.writeText(item);
    else writeField(item, mask);
  }
  return writer.take();
}

function writeField(field: Field, mask: ReadonlyMask): void {
  writer.writeCharCode(getTypeTag(field, mask).charCodeAt(0));
  writeWithLength(getMaskedValue(field, mask), COLON);
  if (field.children.length > 0) {
    for (const child of getOrderedChildren(field)) {
      if (mask.size > 0 && mask.get(child) === null) continue;
      writeWithLength(child.name, COLON);
      if (child.qualifier) writeWithLength(child.qualifier, SLASH);
      writeField(child, mask);
    }
  }
  writer.writeCharCode(SEMICOLON);
}

function writeWithLength(text: string, delimiter: number): void {
  writer.writeNumber(text.length);
  writer.writeCharCode(delimiter);
  writer.writeText(text);
}

export function getMaskedValue(field: Field, mask: ReadonlyMask): string {
  // The content of a cookie header is in its children.
  if (field.kind === 'string' && field.children.length > 0) return '';
  return (mask.size > 0 ? mask.get(field) : undefined) ?? field.canonicalValue ?? field.value;
}

export function getTypeTag(field: Field, mask: ReadonlyMask): string {
  // A placeholder is stored as a string or a text node, whatever the type of the secret.
  const isMasked = mask.size > 0 && field.kind !== 'element' && typeof mask.get(field) === 'string';
  return isMasked ? 's' : TYPE_TAGS[field.kind];
}

/** Compares by UTF-16 code unit, so that the order does not depend on the locale. */
export function compareFieldNames(first: Field, second: Field): number {
  if (first.name < second.name) return -1;
  return first.name > second.name ? 1 : 0;
}

/** Returns the members of an object sorted by name, and the children of any other field in source order. */
export function getOrderedChildren({ kind, children }: Field): readonly Field[] {
  if (kind !== 'object') return children;
  if (children.length > MAX_INSERTION_SORT_LENGTH) return children.toSorted(compareFieldNames);
  // On a small object, insertion sort takes less time than the built-in sort's setup. Both are stable.
  const sortedChildren: Field[] = [];
  for (const child of children) {
    let index = sortedChildren.length;
    let previous = sortedChildren.at(-1);
    while (previous && previous.name > child.name) {
      sortedChildren[index--] = previous;
      previous = index > 0 ? sortedChildren[index - 1] : undefined;
    }
    sortedChildren[index] = child;
  }
  return sortedChildren;
}
