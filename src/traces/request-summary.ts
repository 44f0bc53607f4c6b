import { getQueueRole, isTransportMessage } from '../matching/conventions/queues.js';
import { compactForm, type RequestForm, toRequestForm } from '../matching/generated/request-form.js';
import { findDeclaredValues } from '../matching/generated/values.js';
import type { KeyedRequest, Matcher } from '../matching/matcher.js';
import { getIdempotencyKey, getResource, isWrite, type Resource } from '../matching/writes.js';
import type { Entry } from '../store/files/entry.js';
import { listSentSecrets, type SentSecrets } from './logins.js';

export interface MessageSummary {
  readonly form: RequestForm;
  /** The values that the configuration's `generated` selectors select. */
  readonly declaredValues: readonly string[];
}

/**
 * What traces need to know about a recorded request. Every step stays in memory, so it has this in place of a
 * `KeyedRequest`, which retains the parsed headers and body.
 */
export interface RequestSummary {
  readonly method: string;
  readonly path: string;
  readonly operation: string;
  /** The request and then each client message. */
  readonly messages: readonly MessageSummary[];
  readonly resource: Resource;
  /** Whether it changes state if the service accepts it. A WebSocket is a read, whatever its messages do. */
  readonly isWrite: boolean;
  readonly isStrict: boolean;
  /** Whether it belongs to a queue or a long-polling transport, which have their own replay rules. */
  readonly isTransport: boolean;
  readonly isWebSocket: boolean;
  readonly idempotencyKey: string | undefined;
  /** Its `credentials` edge in the decision tree. */
  readonly credentials: string;
  readonly sentSecrets: SentSecrets;
}

const summaries = new WeakMap<Entry, RequestSummary>();

/** Returns the summary of the request of `entry`, which is computed once. */
export function getRequestSummary(entry: Entry, matcher: Matcher): RequestSummary {
  let summary = summaries.get(entry);
  if (!summary) {
    summary = summarizeRequest(matcher.toKeyedRequest(entry.peekRequest()));
    summaries.set(entry, summary);
  }
  return summary;
}

function summarizeRequest(keyed: KeyedRequest): RequestSummary {
  const { request } = keyed;
  const mainMessage = getMainMessage(keyed);
  return {
    method: request.method,
    path: request.path,
    operation: keyed.operation,
    messages: listMessages(keyed).map((message, index) => ({
      form: compactForm(toRequestForm(message, index > 0)),
      declaredValues: findDeclaredValues(message),
    })),
    resource: getResource(mainMessage),
    isWrite: isWrite(mainMessage, mainMessage !== keyed),
    isStrict: mainMessage.rule.isStrict,
    isTransport: getQueueRole(request) !== undefined || isTransportMessage(request),
    isWebSocket: keyed.clientMessages !== undefined && request.isSafe,
    idempotencyKey: getIdempotencyKey(keyed),
    credentials: keyed.path.credentials,
    sentSecrets: listSentSecrets(request),
  };
}

/** Returns the request and each of its client messages. */
export function listMessages(request: KeyedRequest): KeyedRequest[] {
  return [request, ...(request.clientMessages ?? []).flatMap(({ message }) => message ?? [])];
}

/** Returns the message that says what a request is about: an RPC's first message, or else the request itself. */
function getMainMessage(request: KeyedRequest): KeyedRequest {
  return (request.request.isSafe ? undefined : request.clientMessages?.[0]?.message) ?? request;
}
