import { appendToGroup } from '../exchange/group-by.js';
import { decodeBase64Text } from '../exchange/encoding/base64.js';
import type { Field } from '../exchange/field.js';
import { computeDigest } from '../exchange/hashing/digest.js';
import { getGrpcStatus, type Response } from '../exchange/response.js';
import { splitWords } from '../exchange/text/words.js';
import { getGraphqlOperationType } from './conventions/graphql.js';
import { serializeSettings } from './fields/unkeyed-values.js';
import type { KeyedRequest } from './matcher.js';
import { getContentEdge, normalizePath } from './tree/edges.js';

/** The maximum number of preceding writes that are recorded for an exchange. */
export const MAX_CAUSES = 8;

/** Limits `follows` for a response that stays the same across many writes. Further histories are dropped. */
export const MAX_HISTORIES = 32;

/** Prefixes a list of writes that are only near the read: on its path with other keys, or on a sibling path. */
export const UNRELATED = '?';

/** In a history, separates the causes from the latest writes to any resource. */
const ALL_WRITES = '*';

/** Returns a history, an item of `follows`, without its latest writes to any resource. */
export const getCauses = (history: string): string => history.split(ALL_WRITES, 1)[0]?.trimEnd() ?? '';

export const parseCauseIds = (history: string): string[] =>
  getCauses(history)
    .split(' ')
    .filter((id) => id !== '' && id !== UNRELATED);

/** Returns the ids of the writes to any resource that preceded an exchange, latest first. */
export const parseLatestWriteIds = (history: string): string[] => history.split(`${ALL_WRITES} `)[1]?.split(' ') ?? [];

export interface HistoryIds {
  readonly related: readonly string[];
  readonly nearby: readonly string[];
  readonly latest: readonly string[];
}

export function formatHistory({ related, nearby, latest }: HistoryIds): string {
  const withPrefix = (prefix: string, ids: readonly string[]): string[] => (ids.length > 0 ? [prefix, ...ids] : []);
  return [...related, ...withPrefix(UNRELATED, nearby), ...withPrefix(ALL_WRITES, latest)].join(' ');
}

/** Whether the write `id` immediately preceded any recorded occurrence of an exchange. */
export const isLatestCause = ({ follows }: { readonly follows?: readonly string[] }, id: string): boolean =>
  !!follows?.some((causes) => causes.startsWith(id));

const READ_VERBS = new Set(
  'get list describe query scan search find read fetch lookup count head range watch subscribe'.split(' '),
);
/** Read verbs that may also end a name, as in `RoleGet`. The others may be its object, as in `CreateList`. */
const TRAILING_READ_VERBS = new Set(['get', 'describe']);
/** Words that may precede the verb, as in `BatchGetItem` and `_bulk_get`. */
const VERB_QUALIFIERS = new Set(['batch', 'bulk', 'transact', 'multi']);
/** Read verbs that are also nouns: `POST /list` may add an item to a list. */
const NOUN_LIKE_VERB = /^(list|range|count|head|read|watch|subscribe)$/;
const REQUEST_ACTION_FIELDS = ['Action'];
const MESSAGE_ACTION_FIELDS = ['Action', 'action', 'op', 'type', 'method'];
const IDEMPOTENCY_HEADERS = ['idempotency-key', 'x-idempotency-key', 'paypal-request-id', 'repeatability-request-id'];
const KEY_NAME = /(id|key|name|arn|url|uri|code|number|account|email|user|table|bucket)$/i;

function isReadName(name: string): boolean {
  // Strips the namespace from names such as `DynamoDB_20120810.GetItem`, `tools/list` and `eth_getBalance`.
  const localName = name.replace(/^.*[./:#](?=.)|^[a-z]+_(?=[a-z]+[A-Z])|"/g, '');
  const words = splitWords(localName).filter((word) => !VERB_QUALIFIERS.has(word));
  const hasReadVerb = READ_VERBS.has(words[0] ?? '') || TRAILING_READ_VERBS.has(words.at(-1) ?? '');
  return hasReadVerb && !words.some((word) => word === 'or' || word === 'and');
}

/**
 * Whether a request would change state. It takes effect as a write only if `isAccepted` is true of its response.
 *
 * @param isClientMessage whether the request is a message of a conversation
 */
export function isWrite({ request, rule, operation }: KeyedRequest, isClientMessage = false): boolean {
  if (rule.writes !== undefined) return rule.writes;
  const { headers, query, body, path } = request;
  if ((request.isSafe && !isClientMessage) || headers.get('x-http-method-override') === 'GET') return false;
  const operationType = getGraphqlOperationType(request);
  if (operationType) return operationType === 'mutation';
  if (request.method !== 'POST' && !isClientMessage) return true;
  const findFieldValue = (names: readonly string[]): string | undefined =>
    names.map((name) => (query.getChild(name) ?? body.document.root.getChild(name))?.value).find(Boolean);
  const name =
    operation ||
    headers.get('x-amz-target') ||
    headers.get('soapaction') ||
    findFieldValue(isClientMessage ? MESSAGE_ACTION_FIELDS : REQUEST_ACTION_FIELDS);
  if (name) return !name.split('+').every(isReadName);
  const lastSegment = path.slice(path.lastIndexOf('/') + 1);
  return !isReadName(lastSegment) || NOUN_LIKE_VERB.test(lastSegment);
}

/** Hashes the content of a write, so that it has the same id in every run, file and branch. */
export function getWriteId(keyedRequest: KeyedRequest): string {
  const { request, mask, path, keyFields } = keyedRequest.normalized ?? keyedRequest;
  const content = keyFields ? getContentEdge(request, mask) : path.keys.join();
  return computeDigest(
    [request.method, keyedRequest.origin, request.path, path.headers, content, serializeSettings(keyedRequest)].join(
      '\0',
    ),
  ).slice(0, 10);
}

export function isAccepted(response: Response): boolean {
  return response.status < 400 && (getGrpcStatus(response) ?? '0') === '0';
}

/** Identifies the resource that a request reads or writes. */
export interface Resource {
  /** The segments of the URL. The methods of one gRPC service have the same `path`. */
  readonly path: readonly string[];
  /** Whether several resources share `path`, so that `keys` must identify the resource. */
  readonly isRpc: boolean;
  /** The identifying values in the body, by field name. */
  readonly keys: ReadonlyMap<string, readonly string[]>;
}

const MAX_KEYS = 64;

export function getResource(keyedRequest: KeyedRequest): Resource {
  const { request, mask } = keyedRequest.normalized ?? keyedRequest;
  const path = (request.origin + normalizePath(request.path)).replace(/\/$/, '').split('/');
  if (request.clientMessages) path.pop();
  const isRpc = request.method === 'POST' || !!request.clientMessages;
  const keys = new Map<string, string[]>();
  let keyCount = 0;
  const visitField = (field: Field, parentName: string, isParentInKey: boolean): void => {
    if (keyCount >= MAX_KEYS || mask.has(field)) return;
    // An array item, or a type wrapper such as DynamoDB's `{"S": "a"}`, uses the name of its parent.
    const hasOwnName = field.name !== '' && !/^[A-Z]{1,4}$/.test(field.name);
    const name = hasOwnName ? field.name : parentName;
    const isInKey = isParentInKey || field.name === 'Key';
    if (field.value && name !== 'operationName' && (isInKey || KEY_NAME.test(name))) {
      appendToGroup(keys, name, decodeBase64Text(field.value) ?? field.value);
      keyCount++;
    }
    for (const child of field.children) visitField(child, name, isInKey);
  };
  if (isRpc) visitField(request.body.document.root, '', false);
  return { path, isRpc, keys };
}

/** Whether the key `prefix` is a directory that contains `key`, as `users/` contains `users/ann`. */
const isAncestorKey = (prefix: string, key: string): boolean => prefix.endsWith('/') && key.startsWith(prefix);

/**
 * Whether two RPCs share a key name under which neither has a value that occurs in the other's keys, or that is an
 * ancestor of the other's value.
 */
export function areDistinctResources(first: Resource, second: Resource): boolean {
  if (!first.isRpc || !second.isRpc || first.path.length !== second.path.length) return false;
  const hasKeyValue = ({ keys }: Resource, value: string): boolean => {
    for (const values of keys.values()) if (values.includes(value)) return true;
    return false;
  };
  for (const [name, values] of first.keys) {
    const otherValues = second.keys.get(name);
    if (!otherValues) continue;
    const hasCommonValue =
      values.some((value) => hasKeyValue(second, value)) || otherValues.some((value) => hasKeyValue(first, value));
    if (hasCommonValue) continue;
    const isNested = (value: string): boolean =>
      otherValues.some((other) => isAncestorKey(value, other) || isAncestorKey(other, value));
    if (!values.some(isNested)) return true;
  }
  return false;
}

/**
 * Whether `request` addresses exactly the resource of `write`.
 * An RPC that names only its container, such as a scan, does not.
 */
export function isSameResource(request: Resource, write: Resource): boolean {
  if (request.isRpc !== write.isRpc || request.path.join('/') !== write.path.join('/')) return false;
  if (!request.isRpc) return true;
  const requestValues = new Set([...request.keys.values()].flat());
  const writeValues = new Set([...write.keys.values()].flat());
  const identifiesItem = requestValues.size > 1 || (requestValues.size === 1 && writeValues.size === 1);
  return identifiesItem && [...requestValues].every((value) => writeValues.has(value));
}

/** Whether `write` may affect `request`: it has the same path, an ancestor or a descendant, and no other key. */
export function isRelatedWrite(request: Resource, write: Resource): boolean {
  const sharedLength = Math.min(request.path.length, write.path.length);
  for (let index = 0; index < sharedLength; index++) if (request.path[index] !== write.path[index]) return false;
  return !areDistinctResources(request, write);
}

/** Returns the key by which the service recognizes a retry of the same write. */
export function getIdempotencyKey({ request }: KeyedRequest): string | undefined {
  return IDEMPOTENCY_HEADERS.map((name) => request.headers.get(name)).find(Boolean);
}
