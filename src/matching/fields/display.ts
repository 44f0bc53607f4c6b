import type { Field } from '../../exchange/field.js';

export function toXpathStep({ kind, name }: Field): string {
  if (kind === 'attribute') return `@${name}`;
  if (kind === 'element') return name;
  return kind === 'text' ? 'text()' : 'processing-instruction()';
}

/** Formats a field of any body format for display, in a notation similar to JSON. */
export function formatField({ kind, value, qualifier, children }: Field): string {
  if (kind === 'number' || kind === 'literal') return value;
  if (kind === 'bytes') return `bytes with SHA-256 ${value.slice(0, 12)}`;
  if (kind === 'part') return `${qualifier} ${formatFields(children) ?? ''}`.trimStart();
  if (kind === 'array') return `[${formatFields(children) ?? ''}]`;
  const hasMembers = kind === 'object' || (kind === 'element' && children.length > 0);
  if (!hasMembers) return JSON.stringify(value);
  const members = children.map(
    (child) => `${kind === 'object' ? child.name : toXpathStep(child)}: ${formatField(child)}`,
  );
  if (value) members.push(JSON.stringify(value));
  return `{${members.join(', ')}}`;
}

/** Returns `undefined` if there are no `fields`. */
export function formatFields(fields: readonly Field[] | undefined): string | undefined {
  return fields?.length ? fields.map(formatField).join(', ') : undefined;
}
