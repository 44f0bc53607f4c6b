import { Body } from './body.js';
import { Field } from './field.js';
import { HeaderList } from './headers.js';
import { parseForm } from './syntax/form.js';

/** The common part of requests and responses, and all that selectors and redaction need from a response. */
export interface Message {
  readonly headers: HeaderList;
  /** The decompressed body. */
  readonly body: Body;
}

/** A unit that is transmitted separately: a complete body, an event or a message. */
export interface Part {
  readonly body: Body;
  /** Milliseconds since the request. */
  readonly at: number;
  /** In a conversation, the number of client messages that preceded this part. */
  readonly after?: number;
  /** The id of the write on another connection that caused the server to push this part. */
  readonly follows?: string;
  /** The transmitted bytes, if `body` is their decoded form. */
  readonly wire?: Body;
  /** Whether `body` is still compressed, because it could not be decompressed. */
  readonly encoded?: boolean;
}

/** A message from the client in a conversation, or `'end'` for its half-close. */
export type ClientMessage = Part | 'end';

export interface RequestInit extends Partial<Message> {
  readonly method: string;
  /** The path and query, exactly as the client sent them. */
  readonly target: string;
  /** The origin that a forward proxy client requested, or `$NAME` on the port of a named upstream. */
  readonly origin?: string;
  /** Empty for the unnamed cassette. */
  readonly cassette?: string;
  /** The cassette of its stubs and its journal entry, if `cassette` applies only to its recordings. */
  readonly scope?: string | undefined;
  /** If the request opens a conversation, the client messages so far. */
  readonly clientMessages?: readonly ClientMessage[];
  /** For a recorded request: its operation, if that cannot be derived from the request. */
  readonly operation?: string;
  /** For a recorded request: the selectors for which it matches any value. */
  readonly wildcard?: readonly string[];
}

const NO_QUERY = Field.fromChildren('object', '', []);
const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'QUERY', 'PROPFIND', 'REPORT', 'SEARCH']);

/** A request of any protocol. */
export class Request implements Message {
  readonly method: string;
  readonly target: string;
  readonly origin: string;
  readonly cassette: string;
  readonly headers: HeaderList;
  readonly body: Body;
  readonly clientMessages: readonly ClientMessage[] | undefined;
  readonly operation: string | undefined;
  readonly wildcard: readonly string[] | undefined;
  readonly path: string;
  readonly #scope: string | undefined;
  #query: Field | undefined;

  constructor(init: RequestInit) {
    this.method = init.method;
    this.target = init.target;
    this.origin = init.origin ?? '';
    this.cassette = init.cassette ?? '';
    this.#scope = init.scope;
    this.headers = init.headers ?? HeaderList.EMPTY;
    this.body = init.body ?? Body.EMPTY;
    this.clientMessages = init.clientMessages;
    this.operation = init.operation;
    this.wildcard = init.wildcard;
    const queryIndex = init.target.indexOf('?');
    this.path = queryIndex < 0 ? init.target : init.target.slice(0, queryIndex);
  }

  get scope(): string {
    return this.#scope ?? this.cassette;
  }

  get query(): Field {
    return (this.#query ??= this.path === this.target ? NO_QUERY : parseForm(this.target, this.path.length + 1));
  }

  /** Whether the method is read-only (RFC 9110, 9.2.1). */
  get isSafe(): boolean {
    return SAFE_METHODS.has(this.method);
  }

  /** The request body, followed by the bodies of the client messages. */
  get bodies(): Body[] {
    return [this.body, ...(this.clientMessages ?? []).flatMap((message) => (message === 'end' ? [] : message.body))];
  }

  with(changes: Partial<RequestInit>): Request {
    const { method, target, origin, cassette, headers, body, clientMessages, operation, wildcard } = this;
    const scope = this.#scope;
    return new Request(
      Object.assign(
        { method, target, origin, cassette, scope, headers, body, clientMessages, operation, wildcard },
        changes,
      ),
    );
  }
}
