import type { Body, BodyFormat } from '../body.js';
import { encodeText } from '../encoding/charset.js';
import type { Field } from '../field.js';
import { appendToGroup } from '../group-by.js';
import type { HeaderList } from '../headers.js';
import type { Request } from '../request.js';
import { encodePercent } from '../syntax/form.js';
import { escapeXml } from '../syntax/xml.js';

/** Replaces the range from `start` to `end` of a string with `text`. */
export interface Splice {
  readonly start: number;
  readonly end: number;
  readonly text: string;
}

/** Applies `splices`, which may be unsorted. If two overlap, the text of the earlier one replaces both ranges. */
export function applySplices(text: string, splices: readonly Splice[]): string {
  let result = '';
  let offset = 0;
  for (const splice of [...splices].sort((a, b) => a.start - b.start || b.end - a.end)) {
    if (splice.start >= offset) result += text.slice(offset, splice.start) + splice.text;
    offset = Math.max(offset, splice.end);
  }
  return result + text.slice(offset);
}

/** How a syntax encodes a value: `escape` is applied to its text, and `quote` encloses the result. */
interface Notation {
  readonly escape: (text: string) => string;
  readonly quote?: string;
}

const PLAIN_TEXT: Notation = { escape: (text) => text };
const JSON_STRING: Notation = { escape: (text) => JSON.stringify(text).slice(1, -1), quote: '"' };
const PERCENT_ENCODED: Notation = { escape: encodePercent };
const NOTATIONS: Partial<Record<BodyFormat, Notation>> = {
  json: JSON_STRING,
  lines: JSON_STRING,
  events: JSON_STRING,
  prefixed: JSON_STRING,
  xml: { escape: escapeXml },
  form: PERCENT_ENCODED,
};

/** A shorter string could match inside an escape sequence such as `\u0041`, so it is not replaced in place. */
const MIN_IN_PLACE_LENGTH = 8;

/** A set of changes to field values. Applying them preserves every other byte. */
export class Edits {
  readonly #splices = new Map<Field, Splice[]>();
  readonly #sources = new Map<Field, string>();

  get isEmpty(): boolean {
    return this.#splices.size + this.#sources.size === 0;
  }

  /** Replaces the range from `start` to `end` of the field's value with `text`. The default is the entire value. */
  set(field: Field, text: string, start = 0, end = field.value.length): void {
    if (field.value.slice(start, end) === text) return;
    appendToGroup(this.#splices, field, { start, end, text });
  }

  /** Replaces the field with `source`, which is already in the body's syntax and is not escaped. */
  setSource(field: Field, source: string): void {
    this.#sources.set(field, source);
  }

  applyToHeaders(headers: HeaderList): HeaderList {
    if (this.isEmpty) return headers;
    return headers.map((_, value, index) => this.#apply(value, headers.fields.slice(index, index + 1), PLAIN_TEXT));
  }

  /** @param captures the path fields that the request's route captured */
  applyToTarget(request: Request, captures: readonly Field[]): string {
    return this.#apply(request.target, [...captures, request.query], PERCENT_ENCODED);
  }

  applyToBody(body: Body): Body {
    if (this.isEmpty) return body;
    const { format, root, sections } = body.document;
    if (sections) return mapSections(body, (section) => this.applyToBody(section));
    if (!body.text) {
      const replacement = this.#splices.get(root)?.[0];
      return replacement ? body.with(Buffer.from(replacement.text)) : body;
    }
    return withText(body, this.#apply(body.text.value, [root], NOTATIONS[format] ?? PLAIN_TEXT));
  }

  #apply(source: string, roots: readonly Field[], notation: Notation): string {
    const sourceSplices: Splice[] = [];
    const visitField = (field: Field): void => {
      const splices = this.#splices.get(field);
      // In an event stream, data that is not JSON is unquoted, even though other events contain JSON.
      const fieldNotation = field.kind === 'text' && notation === JSON_STRING ? PLAIN_TEXT : notation;
      const text = this.#sources.get(field) ?? (splices && rewriteField(field, source, splices, fieldNotation));
      if (text !== undefined) sourceSplices.push({ start: field.start, end: field.end, text });
    };
    for (const root of roots) root.walk(visitField);
    return applySplices(source, sourceSplices);
  }
}

/** Returns the source text of `field` with `splices` applied to its value. */
function rewriteField(field: Field, source: string, splices: Splice[], { escape, quote = '' }: Notation): string {
  const fieldSource = source.slice(field.start, field.end);
  // If each old text occurs literally in the source, replacing it there preserves the escaping of the rest.
  const inPlaceSplices: Splice[] = [];
  for (const { start, end, text } of splices) {
    const oldText = field.value.slice(start, end);
    const isSearchable =
      oldText.length >= MIN_IN_PLACE_LENGTH && oldText !== field.value && escape(oldText) === oldText;
    const offset = isSearchable ? fieldSource.indexOf(oldText) : -1;
    const isUnambiguous = offset >= 0 && field.value.indexOf(oldText) === field.value.lastIndexOf(oldText);
    if (!isUnambiguous) return quote + escape(applySplices(field.value, splices)) + quote;
    inPlaceSplices.push({ start: offset, end: offset + oldText.length, text: escape(text) });
  }
  return applySplices(fieldSource, inPlaceSplices);
}

/** Returns `body` with the text `value`, encoded in the body's charset. A binary body is returned as is. */
export function withText(body: Body, value: string): Body {
  return !body.text || value === body.text.value ? body : body.with(encodeText(value, body.text.charset));
}

/** Returns the multipart `body` with `edit` applied to the content of each part. */
export function mapSections(body: Body, edit: (section: Body) => Body): Body {
  const { bytes } = body;
  const chunks: Buffer[] = [];
  let offset = 0;
  for (const section of body.document.sections ?? []) {
    const editedBody = edit(section.body);
    if (editedBody === section.body) continue;
    chunks.push(bytes.subarray(offset, section.start), editedBody.bytes);
    offset = section.end;
  }
  return chunks.length === 0 ? body : body.with(Buffer.concat([...chunks, bytes.subarray(offset)]));
}
