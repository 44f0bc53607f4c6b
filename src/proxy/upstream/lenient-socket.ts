import type { Socket } from 'node:net';
import { getErrorCode } from '../../exchange/errors.js';

// Socket-level workarounds for two cases in which Node's HTTP client is too strict and has no option to change that.

const STATUS_LINE_PREFIX = 'HTTP/';
/** Matches the blank line that ends a head, but not the blank lines that may precede the status line. */
const END_OF_HEAD_PATTERN = /[^\r\n]\r?\n\r?\n/;
/** The fast path: a head in this form with at most one framing header needs no repair. */
const WELL_FORMED_HEAD_PATTERN = /^HTTP.*\r\n(?:content-length: \d+\r\n|(?!content-length)[\w-]+:.*\r\n)*\r\n$/i;
const FRAMING_HEADER_PATTERN = /\n(?:content-length|transfer-encoding):/gi;
const INTERIM_STATUS_PATTERN = /^\S+ 1(?!01)/;

/**
 * Repairs a response head for Node's parser. RFC 9112 allows a proxy to repair each of these: bare line feeds (2.2),
 * whitespace before a colon (5.1), folded lines (5.2), and a Content-Length that is repeated or combined with
 * Transfer-Encoding (6.3).
 */
function normalizeHead(head: string): string {
  if (WELL_FORMED_HEAD_PATTERN.test(head) && (head.match(FRAMING_HEADER_PATTERN)?.length ?? 0) <= 1) return head;
  const [statusLine = '', ...lines] = head
    .replace(/\r?\n[ \t]+/g, ' ')
    .split(/\r?\n/)
    .filter(Boolean);
  const isChunked = lines.some((line) => /^transfer-encoding[ \t]*:/i.test(line));
  const seenLengths = new Set<string>();
  const fields = lines.flatMap((rawLine) => {
    const line = rawLine.replace(/^([^:\s]+)[ \t]+:/, '$1:');
    const [, name, value = ''] = /^(content-length):(.*)/i.exec(line) ?? [];
    if (!name) return line;
    if (isChunked) return [];
    // Only duplicates are removed. Conflicting values all remain, so that the parser rejects them.
    const lengthLines: string[] = [];
    for (const item of value.split(',')) {
      const length = item.trim();
      if (!seenLengths.has(length)) lengthLines.push(`${name}: ${length}`);
      seenLengths.add(length);
    }
    return lengthLines;
  });
  return `${[statusLine, ...fields].join('\r\n')}\r\n\r\n`;
}

/**
 * Intercepts `socket.push` to normalize the next response head, and any 1xx heads before it. Data that is not HTTP/1,
 * or a head longer than `maxSize` bytes, reaches the parser unchanged.
 */
export function normalizeNextResponseHead(socket: Socket, maxSize: number): void {
  let buffer = Buffer.alloc(0);
  const push = (Object.getPrototypeOf(socket) as Socket).push.bind(socket);
  socket.push = (chunk: Buffer | null): boolean => {
    if (chunk) buffer = Buffer.concat([buffer, chunk]);
    const heads: Buffer[] = [];
    let isDone = !chunk;
    while (!isDone) {
      const text = buffer.toString('latin1', 0, maxSize);
      const isHttp = STATUS_LINE_PREFIX.startsWith(text.trimStart().slice(0, STATUS_LINE_PREFIX.length));
      const terminator = isHttp ? END_OF_HEAD_PATTERN.exec(text) : null;
      isDone = !isHttp || (!terminator && buffer.length >= maxSize);
      if (!terminator) break;
      const end = terminator.index + terminator[0].length;
      const head = normalizeHead(text.slice(0, end));
      heads.push(Buffer.from(head, 'latin1'));
      buffer = buffer.subarray(end);
      isDone = !INTERIM_STATUS_PATTERN.test(head);
    }
    if (isDone) socket.push = push;
    const output = Buffer.concat(isDone ? [...heads, buffer] : heads);
    const canPushMore = output.length === 0 || push(output);
    return chunk ? canPushMore : push(null);
  };
}

type WriteCallback = (error?: Error | null) => void;

/**
 * Ignores `EPIPE` and `ECONNRESET` on writes, so that only the readable side reports a closed connection. A server may
 * reject an upload and close before reading all of it, and Node would destroy the socket at the first failed write with
 * the response unread.
 */
export function discardWriteResetErrors(socket: Socket): Socket {
  const wrapCallback =
    (callback: WriteCallback): WriteCallback =>
    (error) =>
      callback(/^(EPIPE|ECONNRESET)$/.test(getErrorCode(error)) ? null : error);
  const write = socket._write.bind(socket);
  const writev = socket._writev?.bind(socket);
  socket._write = (chunk, encoding, callback) => write(chunk, encoding, wrapCallback(callback));
  if (writev) socket._writev = (chunks, callback) => writev(chunks, wrapCallback(callback));
  return socket;
}
