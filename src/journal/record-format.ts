// A serialized record is a report line, the request, and the response if there is one. A message is a line followed by
// its body. NUL separates the fields of a line. Every request writes a record, and joining strings costs a third as
// much as `JSON.stringify`.

import { Body } from '../exchange/body.js';
import { HeaderList } from '../exchange/headers.js';
import { Request } from '../exchange/request.js';
import type { StoredRecord } from '../state/state.js';
import type { ExchangeReport, ExchangeResult } from './report.js';

/** A redacted request or response. */
export interface LoggedMessage {
  readonly headers: HeaderList;
  readonly body: Body;
  /** The size of the original body if it was omitted, or -1 if that size is unknown. */
  readonly omittedSize?: number;
  /** The text of a conversation's first messages. */
  readonly messages?: readonly string[];
}

export interface LoggedRequest extends LoggedMessage {
  readonly target: string;
}

/** An exchange as it is read from the journal. */
export interface JournalRecord extends Pick<StoredRecord, 'id' | 'time'> {
  readonly report: ExchangeReport;
  /** The request that filters are evaluated on. The body of a conversation is its first message. */
  readonly request: Request;
  readonly loggedRequest: LoggedMessage;
  readonly loggedResponse: LoggedMessage | undefined;
}

const hasSeparator = (text: string): boolean => /[\n\0]/.test(text);

/** Members that are rare or that contain a separator go into the last field, as JSON. */
export function formatReportLine(report: ExchangeReport): string {
  const { result, status, method, target, operation, cassette, file = '' } = report;
  const { fault, miss, message, bindings, chosen } = report;
  const needsJson = !!(fault ?? message ?? bindings ?? chosen) || hasSeparator(operation + file);
  const extraJson = needsJson
    ? JSON.stringify({ operation, file: file || undefined, fault, miss, message, bindings, chosen })
    : '';
  const operationAndFile = needsJson ? '\0' : `${operation}\0${file}`;
  const durationHundredthsMs = Math.round(report.milliseconds * 100);
  const cassetteJson = cassette && JSON.stringify(cassette);
  const stubIds = report.stubs?.join(' ') ?? '';
  return `${result}\0${status}\0${method}\0${target}\0${durationHundredthsMs}\0${cassetteJson}\0${stubIds}\0${operationAndFile}\0${extraJson}\n`;
}

/** Headers and `target` need no escaping, because HTTP allows neither a line break nor NUL in them. */
export function formatMessageLine({ headers, body, omittedSize, messages }: LoggedMessage, target = ''): string {
  const messagesJson = messages ? JSON.stringify(messages) : '';
  return `${target}\0${body.size}\0${omittedSize ?? ''}\0${messagesJson}\0${headers.raw.join('\0')}\n`;
}

export function serializeMessage(message: LoggedMessage): Buffer {
  return Buffer.concat([Buffer.from(formatMessageLine(message)), message.body.bytes]);
}

export function parseRecord({ id, time, bytes }: StoredRecord): JournalRecord {
  const reader = new RecordReader(bytes);
  const report = reader.readReport();
  const loggedRequest = reader.readMessage();
  const loggedResponse = reader.isAtEnd ? undefined : reader.readMessage();
  return { id, time, report, request: toFilterRequest(report, loggedRequest), loggedRequest, loggedResponse };
}

function toFilterRequest(report: ExchangeReport, { target, headers, body, messages }: LoggedRequest): Request {
  const firstMessage = messages?.[0];
  return new Request({
    method: report.method,
    origin: report.target.slice(0, -target.length),
    target,
    cassette: report.cassette,
    headers,
    body: firstMessage === undefined ? body : new Body(Buffer.from(firstMessage)),
    clientMessages: messages && [],
  });
}

class RecordReader {
  #offset = 0;

  constructor(private readonly bytes: Buffer) {}

  get isAtEnd(): boolean {
    return this.#offset >= this.bytes.length;
  }

  readReport(): ExchangeReport {
    const [
      result,
      status,
      method = '',
      target = '',
      durationHundredthsMs,
      cassetteJson,
      stubIds,
      operation = '',
      file,
      extraJson,
    ] = this.#readFields();
    const report: ExchangeReport = {
      result: result as ExchangeResult,
      status: Number(status),
      method,
      target,
      operation,
      cassette: cassetteJson ? (JSON.parse(cassetteJson) as string) : '',
      file: file || undefined,
      milliseconds: Number(durationHundredthsMs) / 100,
      stubs: stubIds ? stubIds.split(' ') : undefined,
    };
    if (extraJson) Object.assign(report, JSON.parse(extraJson));
    return report;
  }

  readMessage(): LoggedRequest {
    const [target = '', bodySize, omittedSize, messagesJson, ...rawHeaders] = this.#readFields();
    // An empty header list is serialized as one empty field.
    const headers = new HeaderList(rawHeaders.length > 1 ? rawHeaders : []);
    return {
      target,
      headers,
      body: new Body(this.#readBytes(Number(bodySize)), headers.get('content-type')),
      omittedSize: omittedSize ? Number(omittedSize) : undefined,
      messages: messagesJson ? (JSON.parse(messagesJson) as string[]) : undefined,
    };
  }

  #readFields(): string[] {
    const lineEnd = this.bytes.indexOf('\n', this.#offset);
    const line = this.bytes.toString('utf8', this.#offset, lineEnd);
    this.#offset = lineEnd + 1;
    return line.split('\0');
  }

  #readBytes(length: number): Buffer {
    const start = this.#offset;
    this.#offset += length;
    return this.bytes.subarray(start, this.#offset);
  }
}
