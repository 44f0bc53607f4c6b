// The JSON structure of a recording file. docs/reference/recording-format.md describes each key.

/** The version that is written. `store/migrations/` converts the earlier ones. */
export const FORMAT_VERSION = 3;

export interface StoredRecording {
  wsrec: number;
  upstream?: string;
  prefix?: string;
  cassette?: string;
  wildcard?: string[];
  generated?: string[];
  /** Present if the file holds all the exchanges of one test, in order. */
  trace?: 'test' | 'inferred';
  variables?: StoredVariable[];
  exchanges: StoredExchange[];
}

export interface StoredVariable {
  readonly value: string;
  readonly issued?: boolean;
  readonly field?: string;
}

export interface StoredExchange {
  recorded?: string;
  started?: string;
  zone?: number;
  provisional?: boolean;
  count?: number;
  id?: string;
  follows?: string[];
  /** `upstream` and `prefix` are present only if they differ from the recording's. */
  upstream?: string;
  prefix?: string;
  request: StoredRequest;
  response: StoredResponse;
}

export interface StoredRequest {
  method: string;
  target: string;
  operation?: string;
  headers?: string[];
  body?: StoredBody;
  messages?: StoredEvent[];
  ended?: boolean;
}

export interface StoredHead {
  status: number;
  statusText?: string;
  headers?: string[];
}

export interface StoredResponse extends StoredHead {
  interim?: StoredHead[];
  elapsed?: number;
  body?: StoredBody & { events?: StoredEvent[]; encoded?: boolean; wire?: StoredBody };
  trailers?: string[];
  open?: boolean;
  after?: number;
  endsAfter?: number;
  follows?: string;
}

export interface StoredEvent extends StoredBody {
  at?: number;
  after?: number;
  follows?: string;
  binary?: boolean;
  encoded?: boolean;
}

/** Has exactly one of `json`, `text`, `base64` and `file`. */
export interface StoredBody {
  json?: unknown;
  indent?: number | string;
  newline?: boolean;
  text?: string | string[];
  charset?: string;
  base64?: string;
  file?: string;
}
