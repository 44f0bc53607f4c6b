import { HeaderList } from '../headers.js';
import { CARRIAGE_RETURN, DASH, LINE_FEED, SPACE, TAB } from './character-codes.js';

/** The headers of a multipart part, and the byte range of its content in the enclosing body. */
export interface Section {
  readonly headers: HeaderList;
  readonly start: number;
  readonly end: number;
}

/** Splits a multipart body (RFC 2046, 5.1.1). Returns `undefined` if it is malformed or has no close delimiter. */
export function splitMultipart(bytes: Buffer, boundary: string): Section[] | undefined {
  const sections: Section[] = [];
  const delimiter = `--${boundary}`;
  let start: number | undefined;
  for (
    let offset = bytes.indexOf(delimiter);
    offset >= 0;
    offset = bytes.indexOf(delimiter, offset + delimiter.length)
  ) {
    let lineEnd = offset + delimiter.length;
    const isCloseDelimiter = bytes[lineEnd] === DASH && bytes[lineEnd + 1] === DASH;
    while (bytes[lineEnd] === SPACE || bytes[lineEnd] === TAB || bytes[lineEnd] === CARRIAGE_RETURN) lineEnd++;
    const startsLine = offset === 0 || bytes[offset - 1] === LINE_FEED;
    const endsLine = isCloseDelimiter || bytes[lineEnd] === LINE_FEED;
    if (!startsLine || !endsLine) continue;
    if (start !== undefined) {
      const lineBreakLength = bytes[offset - 2] === CARRIAGE_RETURN ? 2 : 1;
      const section = parseSection(bytes, start, Math.max(start, offset - lineBreakLength));
      if (!section) return undefined;
      sections.push(section);
    }
    if (isCloseDelimiter) return sections;
    start = lineEnd + 1;
  }
  return undefined;
}

function parseSection(bytes: Buffer, start: number, end: number): Section | undefined {
  const rawHeaders: string[] = [];
  while (start < end) {
    const lineEnd = Math.min(bytes.indexOf(LINE_FEED, start), end);
    const line = bytes.toString('utf8', start, lineEnd).trimEnd();
    start = Math.min(lineEnd + 1, end);
    if (!line) break;
    const colonIndex = line.indexOf(':');
    const isContinuation = /^[ \t]/.test(line) && rawHeaders.length > 0;
    if (isContinuation) rawHeaders.push(`${rawHeaders.pop() ?? ''} ${line.trim()}`);
    else if (colonIndex > 0) rawHeaders.push(line.slice(0, colonIndex), line.slice(colonIndex + 1).trim());
    else return undefined;
  }
  return { headers: new HeaderList(rawHeaders), start, end };
}
