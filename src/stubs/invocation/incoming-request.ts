import type { X509Certificate } from 'node:crypto';
import type { Field } from '../../exchange/field.js';
import type { Body } from '../../exchange/body.js';
import type { HeaderList } from '../../exchange/headers.js';
import type { Method } from '../../exchange/protobuf/descriptors.js';
import type { Response } from '../../exchange/response.js';
import { Request, type ClientMessage } from '../../exchange/request.js';
import type { JsonObject } from '../../exchange/json-values.js';

/** Describes how a stub's `proxy` forwards a request to another service. */
export interface RelayRequest {
  readonly url: URL;
  readonly target: string;
  /** These replace the request's headers of the same name. */
  readonly headers: HeaderList;
  readonly followRedirects: boolean;
  /** `ca`, `cert` and `key` are PEM text. */
  readonly tls?: { readonly ca?: string; readonly cert?: string; readonly key?: string; readonly insecure: boolean };
}

/** The client's connection, as the proxy layer exposes it to stubs. */
export interface Caller {
  readonly address: string;
  /** The URL by which the client reached wsrec. */
  readonly baseUrl: string;
  readonly disconnectSignal: AbortSignal;
  /** Set for a gRPC call whose schema is known. */
  readonly grpcMethod: Method | undefined;
  /** Returns the client's certificate chain, leaf first. */
  getCertificates(): X509Certificate[];
  relay(relay: RelayRequest, clientMessages?: AsyncIterable<ClientMessage>): Promise<Response>;
}

/** The client messages of a conversation, read on demand. */
export interface ClientMessageQueue {
  /** The total size of the messages received so far, including per-message overhead. */
  readonly byteCount: number;
  /** Waits for the message at the zero-based `index`. Throws if the client disconnects first. */
  at(index: number): Promise<ClientMessage>;
  /** Releases the messages before `index`. */
  forgetBefore(index: number): void;
}

/** The input of conditions and templates. */
export interface Subject {
  /** In a conversation, its body is the current client message. */
  readonly request: Request;
  readonly operation: string;
  /** The operation's name in a service schema, which may differ from `operation`. */
  readonly schemaOperation?: string;
  /** The path parameters that a service schema defines. */
  readonly captures?: readonly Field[];
  /** Overrides `request.json` in templates, for a protocol that decodes the body itself. */
  readonly json?: unknown;
  /** Converts a gRPC message to protobuf's JSON mapping. A time equal to one of `times` takes that entry's format. */
  readonly toJsonMapping?: (times: readonly string[]) => Body;
  /** The GraphQL field that is being resolved, such as `Query.user`. */
  readonly field?: { readonly name: string; readonly args: JsonObject; readonly parent: unknown };
}

export type GraphqlField = NonNullable<Subject['field']>;

/** A request in progress, with its connection. */
export interface IncomingRequest extends Subject {
  readonly caller: Caller;
  readonly messageQueue: ClientMessageQueue | undefined;
}

export function getProtocol({ clientMessages, headers }: Request): 'http' | 'grpc' | 'websocket' {
  if (!clientMessages) return 'http';
  return headers.get('content-type')?.startsWith('application/grpc') ? 'grpc' : 'websocket';
}

/** Creates a request with no client, for the templates of a variable or of a manually sent webhook. */
export function createSyntheticRequest(request = new Request({ method: 'GET', target: '/' })): IncomingRequest {
  const caller: Caller = {
    address: '',
    baseUrl: '',
    disconnectSignal: new AbortController().signal,
    grpcMethod: undefined,
    getCertificates: () => [],
    relay: () => Promise.reject(new Error('There is no request to forward.')),
  };
  return { request, operation: '', caller, messageQueue: undefined };
}
