import { isArray, isJsonObject, mapValues, toText, type JsonObject } from '../json-values.js';
import { decodeMessage, MAX_MESSAGE_DEPTH, resolveAnyType, UNKNOWN_FIELDS_KEY } from './codec.js';
import type { FieldType, MessageType } from './descriptors.js';

/** Returns the value of a singular field that is absent from the wire. */
export function getZeroValue({ message, enumValues, kind }: FieldType): unknown {
  if (message) return {};
  if (enumValues) return enumValues[0]?.name;
  if (kind === 'string' || kind === 'bytes') return '';
  if (kind === 'bool') return false;
  return kind.endsWith('64') ? '0' : 0;
}

/** Converts map `entries` to an object, with zero values for omitted keys and values, unless one has unknown fields. */
function normalizeMap(entryType: MessageType, entries: unknown): unknown {
  const keyField = entryType.byName.get('key');
  const valueField = entryType.byName.get('value');
  if (!keyField || !valueField || !isArray(entries) || !entries.every(isJsonObject)) return entries;
  if (entries.some((entry) => UNKNOWN_FIELDS_KEY in entry)) return entries;
  return Object.fromEntries(
    entries.map((entry) => [toText(entry.key ?? getZeroValue(keyField)), entry.value ?? getZeroValue(valueField)]),
  );
}

/**
 * Converts a decoded `message` to a form that is independent of its encoding: a map is an object, and the `value` of
 * an `Any` is the unpacked message. A message in that form is returned as an equal copy.
 *
 * @param omitsDefaults whether to omit fields whose value is equivalent to their absence
 */
export function toNormalForm(type: MessageType, message: JsonObject, omitsDefaults: boolean, depth = 0): JsonObject {
  if (depth > MAX_MESSAGE_DEPTH) throw new Error('the message is nested too deeply');
  const normalizeNested = (nestedType: MessageType | undefined, value: unknown): unknown =>
    nestedType && isJsonObject(value) ? toNormalForm(nestedType, value, omitsDefaults, depth + 1) : value;
  const anyType = resolveAnyType(type, message);
  if (anyType && !(UNKNOWN_FIELDS_KEY in message)) {
    try {
      const unpacked = isJsonObject(message.value)
        ? message.value
        : decodeMessage(anyType, Buffer.from(toText(message.value), 'base64'), depth + 1);
      const value = normalizeNested(anyType, unpacked);
      return { typeUrl: message.typeUrl, value };
    } catch {
      // If `value` is not a valid message of `anyType`, it stays in base64.
    }
  }
  const normalizeField = (field: FieldType | undefined, value: unknown): unknown => {
    const messageType = field?.message;
    if (!messageType) return value;
    const map = messageType.isMapEntry ? normalizeMap(messageType, value) : undefined;
    if (isJsonObject(map))
      return mapValues(map, (entryValue) => normalizeNested(messageType.byName.get('value')?.message, entryValue));
    return isArray(value)
      ? value.map((item) => normalizeNested(messageType, item))
      : normalizeNested(messageType, value);
  };
  const members: [string, unknown][] = [];
  for (const name in message) {
    const field = type.byName.get(name);
    const isOmitted = omitsDefaults && field && isDefault(field, message[name]);
    if (!isOmitted) members.push([name, normalizeField(field, message[name])]);
  }
  return Object.fromEntries(members);
}

const isDefault = (field: FieldType, value: unknown): boolean =>
  field.repeated ? isArray(value) && value.length === 0 : !field.hasPresence && value === getZeroValue(field);
