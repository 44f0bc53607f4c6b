/** The body of a request, a response or a message. Change either member. */
export interface HookContent {
  /** The text, or `undefined` if the body is binary or over `limits.parseSize`. */
  body: string | undefined;
  /** The parsed value, if the body is JSON. An integer beyond the safe range is a `bigint`. */
  json?: unknown;
}

export interface HookRequest extends HookContent {
  readonly method: string;
  /** The origin that the client requested through the forward proxy. Otherwise it is empty. */
  readonly origin: string;
  path: string;
  query: URLSearchParams;
  /** By lower-case name. The values of a repeated header are joined with commas. */
  headers: Record<string, string>;
}

export interface HookResponse extends HookContent {
  status: number;
  /** By lower-case name. The values of a repeated header are joined with commas. */
  headers: Record<string, string>;
}

export interface HookExchange {
  /** Empty if the request has no cassette. */
  readonly cassette: string;
  request: HookRequest;
  response: HookResponse;
  /** The messages of a gRPC call or a WebSocket, whose request and response have no body. */
  readonly clientMessages: readonly HookContent[];
  readonly serverMessages: readonly HookContent[];
}

/** Each hook is synchronous. It changes its argument, or returns a changed copy. */
export interface Hooks {
  /** Changes how a request is matched, and not what is forwarded or saved. It gets live and recorded requests alike. */
  // eslint-disable-next-line @typescript-eslint/no-invalid-void-type -- a hook that mutates has no `return`
  normalizeRequest?: (request: HookRequest) => HookRequest | void;
  /** Changes what is saved, after redaction. The client gets the unchanged response. */
  // eslint-disable-next-line @typescript-eslint/no-invalid-void-type -- a hook that mutates has no `return`
  beforeSave?: (exchange: HookExchange) => HookExchange | void;
}
