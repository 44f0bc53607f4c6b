// Format 1 decoded protobuf with unnormalized descriptors, so a field whose type is shadowed by a map's entry type is
// stored as that entry type. It also stored requests with their default values and with each `Any` in base64.

import { Body } from '../../exchange/body.js';
import { isArray, isJsonObject, type JsonObject, mapValues, parseJsonValue } from '../../exchange/json-values.js';
import { decodeMessage, encodeMessage, UNKNOWN_FIELDS_KEY } from '../../exchange/protobuf/codec.js';
import type { MessageType } from '../../exchange/protobuf/descriptors.js';
import { toNormalForm } from '../../exchange/protobuf/normalize-message.js';
import { fromStoredBody } from '../files/format/stored-body.js';
import type { StoredEvent, StoredExchange, StoredRecording } from '../files/format/types.js';
import type { MethodVersions } from './grpc-schemas.js';
import { type MigrationContext, replaceEventBody } from './step.js';

const GRPC_CONTENT_TYPE_LINE = /^content-type: ?application\/grpc(\+proto)?($|;)/i;

/** One message type, as each format links it. */
interface TypeVersions {
  readonly current: MessageType;
  readonly format1: MessageType;
}

const hasShadowedFieldCache = new WeakMap<MethodVersions, boolean>();

/** Converts the JSON messages of a gRPC call. A message is left unchanged if its schema is missing or rejects it. */
export function convertGrpcMessages(
  exchange: StoredExchange,
  { wsrec: version }: StoredRecording,
  { files, limits, schemas }: MigrationContext,
): StoredExchange {
  const { request, response } = exchange;
  if (!request.messages || !request.headers?.some((line) => GRPC_CONTENT_TYPE_LINE.test(line))) return exchange;
  const method = schemas.findMethod(request.target);
  if (!method) return exchange;
  const needsRetyping = hasShadowedField(method);

  const convertEvent = (event: StoredEvent, side: 'input' | 'output'): StoredEvent => {
    const message = event.binary
      ? undefined
      : (event.json ?? parseJsonValue(fromStoredBody(event, '', limits, files).bytes.toString()));
    if (!isJsonObject(message)) return event;
    const types = { current: method.current[side], format1: method.format1[side] };
    try {
      const isFormat1Message = needsRetyping && (version < 2 || !isFullyTyped(types.current, message));
      const retyped = isFormat1Message && canEncode(types.format1, message) ? retypeMessage(types, message) : message;
      const text = JSON.stringify(side === 'input' ? toNormalForm(types.current, retyped, true) : retyped);
      if (text === JSON.stringify(message)) return event;
      return replaceEventBody(event, new Body(Buffer.from(text), '', limits));
    } catch {
      return event;
    }
  };

  const messages = request.messages.map((event) => convertEvent(event, 'input'));
  const events = needsRetyping ? response.body?.events?.map((event) => convertEvent(event, 'output')) : undefined;
  return {
    ...exchange,
    request: { ...request, messages },
    response: events ? { ...response, body: { ...response.body, events } } : response,
  };
}

/** A shadowed enum is stored among the unknown fields, which any type can encode. */
const isFullyTyped = (type: MessageType, message: JsonObject): boolean =>
  canEncode(type, message) && !JSON.stringify(message).includes(UNKNOWN_FIELDS_KEY);

function canEncode(type: MessageType, message: JsonObject): boolean {
  try {
    encodeMessage(type, message);
    return true;
  } catch {
    return false;
  }
}

/** Returns the names of the fields that only format 1 links to a map's entry type. */
const listShadowedFields = ({ current, format1 }: TypeVersions): string[] =>
  [...format1.byName.values()]
    .filter(({ name, message }) => message?.isMapEntry && !current.byName.get(name)?.message?.isMapEntry)
    .map(({ name }) => name);

/** Whether any type in the method's schema has a shadowed field. Most schemas have none. */
function hasShadowedField(method: MethodVersions): boolean {
  let result = hasShadowedFieldCache.get(method);
  if (result === undefined) {
    // Normalization renames types but keeps their order.
    const currentTypes = [...method.current.messages.values()];
    result = [...method.format1.messages.values()].some(
      (format1, index) => listShadowedFields({ current: currentTypes[index] ?? format1, format1 }).length > 0,
    );
    hasShadowedFieldCache.set(method, result);
  }
  return result;
}

/**
 * Decodes the shadowed fields of `message` again, at any depth. Other scalars are copied, because encoding would turn
 * the placeholder of a numeric or binary secret into another value.
 */
function retypeMessage(types: TypeVersions, message: JsonObject): JsonObject {
  const shadowedNames = listShadowedFields(types);
  const decoded =
    shadowedNames.length > 0 ? decodeMessage(types.current, encodeMessage(types.format1, message)) : message;
  const result = { ...decoded };
  for (const [name, value] of Object.entries(message))
    if (name !== UNKNOWN_FIELDS_KEY && !shadowedNames.includes(name)) result[name] = retypeField(types, name, value);
  return result;
}

function retypeField(parentTypes: TypeVersions, name: string, value: unknown): unknown {
  const current = parentTypes.current.byName.get(name)?.message;
  const format1 = parentTypes.format1.byName.get(name)?.message;
  if (!current || !format1) return value;
  const types = { current, format1 };
  if (isArray(value)) return value.map((item) => (isJsonObject(item) ? retypeMessage(types, item) : item));
  if (!isJsonObject(value)) return value;
  if (!current.isMapEntry) return retypeMessage(types, value);
  return mapValues(value, (entryValue) => retypeField(types, 'value', entryValue));
}
