import { isDeepStrictEqual } from 'node:util';
import { Body } from '../../exchange/body.js';
import { decodeMessage, encodeMessage } from '../../exchange/protobuf/codec.js';
import type { FieldType, MessageType, Method } from '../../exchange/protobuf/descriptors.js';
import { toNormalForm } from '../../exchange/protobuf/normalize-message.js';
import {
  isArray,
  isJsonObject,
  mapValues,
  getOwn,
  parseJsonValue,
  type JsonObject,
  stringifyJson,
} from '../../exchange/json-values.js';
import { throwUsageError } from '../../input/validation-error.js';
import { formatSuggestion } from '../../input/value-parsers.js';
import { hasCustomJsonFormat, toJsonMapping } from './json-mapping.js';
import { findField, isUnset, type MessageSchema, toField, toMessage } from './messages.js';

/** Returns the patched message, or `undefined` if there is nothing to change. */
type MessagePatch = (message: Body) => Body | undefined;

const toJsonBody = (value: unknown): Body => new Body(Buffer.from(stringifyJson(value)));

const parseJsonBody = ({ bytes }: Body): unknown => parseJsonValue(bytes.toString());

/** Round-trips `json` through the codec, so that stub and recorded messages have the same representation. */
const normalizeMessage = (type: MessageType, json: string): JsonObject =>
  toNormalForm(type, decodeMessage(type, encodeMessage(type, JSON.parse(json))), false);

/** Applies `patch` to the protobuf JSON mapping of the response message `json`. */
export function patchJsonMapping(method: Method, json: string, patch: MessagePatch): string | undefined {
  const rawValue = normalizeMessage(method.output, json);
  const before = toJsonBody(toJsonMapping(method.output, rawValue));
  const after = patch(before);
  return (
    after &&
    stringifyJson(mergeMessageChanges(method.output, rawValue, parseJsonBody(before), parseJsonBody(after), method))
  );
}

/** Applies `patch` to the raw fields of the response message `json`, such as the `seconds` of a `Timestamp`. */
export function patchRawFields({ output }: Method, json: string, patch: MessagePatch): string | undefined {
  const patchedJson = patch(toJsonBody(normalizeMessage(output, json)))?.bytes.toString();
  // Encoding throws if the patched message is invalid.
  if (patchedJson !== undefined) encodeMessage(output, JSON.parse(patchedJson));
  return patchedJson;
}

/**
 * Applies the difference between the JSON mappings `before` and `after` to `rawValue`. Unknown fields are preserved,
 * and absent fields stay absent.
 */
function mergeMessageChanges(
  type: MessageType,
  rawValue: unknown,
  before: unknown,
  after: unknown,
  schema: MessageSchema,
): unknown {
  if (isDeepStrictEqual(before, after)) return rawValue;
  if (hasCustomJsonFormat(type) || !isJsonObject(rawValue) || !isJsonObject(before) || !isJsonObject(after))
    return toMessage(type, after, schema);
  const message = new Map(Object.entries(rawValue));
  for (const name of new Set([...Object.keys(before), ...Object.keys(after)])) {
    const oldValue = getOwn(before, name);
    const newValue = getOwn(after, name);
    if (isDeepStrictEqual(oldValue, newValue)) continue;
    const field =
      findField(type, name) ??
      throwUsageError(`${type.name} has no field "${name}". ${formatSuggestion(name, [...type.byName.keys()])}`);
    if (isUnset(field, newValue)) {
      message.delete(field.name);
      continue;
    }
    // Setting a `oneof` member clears the other members.
    if (field.oneof !== undefined) {
      for (const sibling of type.byName.values()) {
        if (sibling !== field && sibling.oneof === field.oneof) message.delete(sibling.name);
      }
    }
    message.set(field.name, mergeFieldChanges(field, getOwn(rawValue, field.name), oldValue, newValue, schema));
  }
  return Object.fromEntries(message);
}

function mergeFieldChanges(
  field: FieldType,
  rawValue: unknown,
  oldValue: unknown,
  newValue: unknown,
  schema: MessageSchema,
): unknown {
  const { message: type, repeated } = field;
  if (type && !repeated) return mergeMessageChanges(type, rawValue, oldValue, newValue, schema);
  if (type && isArray(rawValue) && isArray(oldValue) && isArray(newValue) && oldValue.length === newValue.length)
    return newValue.map((item, i) => mergeMessageChanges(type, rawValue[i], oldValue[i], item, schema));
  const mapValueType = type?.isMapEntry ? type.byName.get('value')?.message : undefined;
  if (!mapValueType || !isJsonObject(rawValue) || !isJsonObject(oldValue) || !isJsonObject(newValue))
    return toField(field, newValue, schema);
  return mapValues(newValue, (item, key) =>
    mergeMessageChanges(mapValueType, getOwn(rawValue, key), getOwn(oldValue, key), item, schema),
  );
}
