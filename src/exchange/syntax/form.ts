import { isUtf8 } from 'node:buffer';
import { Field } from '../field.js';

/** Parses a query or URL-encoded form, such as `a=1&b=2`, that starts at `offset` in `text`. */
export function parseForm(text: string, offset = 0): Field {
  const fields: Field[] = [];
  for (const pair of text.slice(offset).split('&')) {
    const end = offset + pair.length;
    if (pair) {
      const equalsIndex = pair.includes('=') ? pair.indexOf('=') : pair.length;
      const encoded = pair.slice(equalsIndex + 1);
      const name = decodePercent(pair.slice(0, equalsIndex).replaceAll('+', ' '));
      const field = createPercentEncodedField(name, encoded.replaceAll('+', ' '), end - encoded.length, end);
      // `?draft` and `?draft=` mean different things to some servers.
      if (equalsIndex === pair.length) field.canonicalValue = '\0flag';
      fields.push(field);
    }
    offset = end + 1;
  }
  return Field.fromChildren('object', '', fields);
}

export function createPercentEncodedField(name: string, encoded: string, start: number, end: number): Field {
  const field = new Field('string', name, decodePercent(encoded), start, end);
  // `%FC` and `%C3%BC` both decode to `ü`, but are different bytes and must not match.
  if (encoded.includes('%') && !isUtf8(decodePercentBytes(encoded))) field.canonicalValue = `\0latin1 ${field.value}`;
  return field;
}

/** Never throws: a `%` that starts no escape is literal, and invalid UTF-8 is decoded as Latin-1. */
export function decodePercent(encoded: string): string {
  if (!encoded.includes('%')) return encoded;
  const bytes = decodePercentBytes(encoded);
  return bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');
}

export function encodePercent(value: string): string {
  return encodeURIComponent(value.replace(/\p{Surrogate}/gu, '\ufffd'));
}

function decodePercentBytes(encoded: string): Buffer {
  const bytes = Buffer.from(encoded).toString('latin1');
  return Buffer.from(
    bytes.replace(/%[\da-f]{2}/gi, (escape) => String.fromCharCode(parseInt(escape.slice(1), 16))),
    'latin1',
  );
}
