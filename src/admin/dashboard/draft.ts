import { parseJsonValue } from '../../exchange/json-values.js';
import { getUpstreamName, parseTargetOrigin } from '../../exchange/routing/named-origin.js';
import type { StoredExchange } from '../../store/files/format/types.js';
import type { JournalEntry } from '../types.js';
import { toResponseMessage } from './stored-messages.js';

/** The initial stub and request of the playground. */
export interface PlaygroundDraft {
  readonly stub: object;
  readonly method: string;
  readonly target: string;
  readonly headers: string;
  readonly body: string;
}

/** Opens a draft in the playground. */
export type EditHandler = (draft: PlaygroundDraft) => void;

export const DEFAULT_DRAFT: PlaygroundDraft = {
  stub: {
    when: { method: 'POST', path: '/orders/:id' },
    reply: {
      status: 201,
      json: { id: '{{request.params.id}}', count: '{{request.json.count}}', buyer: "{{fake 'person.fullName'}}" },
    },
  },
  method: 'POST',
  target: '/orders/7',
  headers: 'content-type: application/json',
  body: '{ "count": 2 }',
};

export interface RequestLine {
  readonly method: string;
  readonly target: string;
  readonly operation?: string;
}

/** Builds a stub's `when` for one method, path and operation. A path with pattern characters is matched literally. */
export function createConditions({ method, target, operation }: RequestLine): object {
  const origin = parseTargetOrigin(target);
  const upstream = getUpstreamName(origin);
  const path = target.slice(origin.length).replace(/\?.*/, '');
  return {
    ...(upstream && { upstream }),
    method,
    path: /[:*{]/.test(path) ? { equalTo: path } : path,
    ...(operation && { operation }),
  };
}

/** Returns the condition that the value `sent` satisfies, or `undefined` if it is not a JSON scalar. */
function toCondition(sent: string | undefined): unknown {
  if (sent === undefined) return { present: false };
  const value = parseJsonValue(sent);
  return typeof value === 'object' ? undefined : value;
}

/**
 * Builds a stub for a missed request. It matches the fields that differ from `nearest`, and returns the response of
 * `nearest` if that is the same operation.
 */
export function createDraftFromMiss(
  { method, path, target, operation, request, miss }: JournalEntry,
  nearest: StoredExchange | undefined,
): PlaygroundDraft {
  const differences = miss?.differences ?? [];
  const conditions = differences
    .filter(({ selector, sent }) => /^[$/]|^(query|form|header):/.test(selector) && !sent?.includes('redacted'))
    .map(({ selector, sent }) => [selector, toCondition(sent)] as const)
    .filter(([, condition]) => condition !== undefined);
  const isSameOperation =
    nearest && !differences.some(({ selector }) => ['operation', 'method', 'protocol'].includes(selector));
  const when = { ...createConditions({ method, target: path, operation }), ...Object.fromEntries(conditions) };
  const contentType = request.headers['content-type'];
  return {
    stub: { when, reply: isSameOperation ? toStubResponse(nearest) : { status: 200, json: {} } },
    method,
    target,
    headers: contentType ? `content-type: ${contentType}` : '',
    body: request.body ?? '',
  };
}

function toStubResponse(exchange: StoredExchange): object {
  const { headers, body, messages } = toResponseMessage(exchange);
  const text = body ?? messages?.[0] ?? '';
  const json = parseJsonValue(text);
  const content =
    json === undefined
      ? { headers: { 'content-type': headers['content-type'] ?? 'text/plain' }, body: text }
      : { json };
  // Recorded text is literal, so `{{` in it must not be rendered as a template.
  return { status: exchange.response.status, ...(text && content), ...(text.includes('{{') && { template: false }) };
}
