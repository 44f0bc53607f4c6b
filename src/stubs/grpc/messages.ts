import { encodeMessage, resolveAnyType } from '../../exchange/protobuf/codec.js';
import { toCamelCase, type FieldType, type MessageType } from '../../exchange/protobuf/descriptors.js';
import {
  isArray,
  isJsonObject,
  mapValues,
  toNumber,
  getOwn,
  toText,
  type JsonObject,
  stringifyJson,
} from '../../exchange/json-values.js';
import { throwUsageError, withKeyPath, mapWithKeyPath } from '../../input/validation-error.js';
import { formatSuggestion } from '../../input/value-parsers.js';
import { getDefaultValue, hasCustomJsonFormat } from './json-mapping.js';
import { parseDuration, parseTimestamp } from './time-formats.js';

// The codec is lenient, because recorded messages are its own output. Handwritten messages are validated here first.

export interface MessageSchema {
  /** Message types by full name, for resolving the content of an `Any`. */
  readonly messages: ReadonlyMap<string, MessageType>;
  /** Identifies the values that can't be validated yet, such as unrendered templates. */
  readonly shouldSkip?: (value: unknown) => boolean;
}

const WELL_KNOWN_PREFIX = 'google.protobuf.';
const toSnakeCase = (name: string): string => name.replace(/[A-Z]/g, (capital) => `_${capital.toLowerCase()}`);
const fromMilliseconds = (milliseconds: number, round: (value: number) => number): JsonObject => {
  const seconds = round(milliseconds / 1000);
  return { seconds, nanos: Math.round((milliseconds - seconds * 1000) * 1e6) };
};

/** Creates a parser for a type whose JSON format is a string. An object of the type's fields is also accepted. */
function createTextParser(parseText: (text: string) => object): (value: unknown) => unknown {
  return (value) => (isJsonObject(value) ? value : parseText(toText(value)));
}

/** Parses any format that `Date.parse` accepts, with millisecond precision. */
function parseLenientTimestamp(text: string): JsonObject {
  const epochMs =
    Date.parse(text) || (/^1970/.test(text) ? 0 : throwUsageError('expected a time such as 2030-01-01T00:00:00Z'));
  return fromMilliseconds(epochMs, Math.floor);
}

/** Parses a number of seconds, with or without the `s` suffix. */
function parseLenientDuration(text: string): JsonObject {
  const seconds = toNumber(text.replace(/s$/, '')) ?? throwUsageError('expected seconds, such as 1.5s');
  return fromMilliseconds(1000 * Number(seconds), Math.trunc);
}

/** Converts the special JSON format of each well-known type to an object of its fields. */
const JSON_PARSERS: Record<string, (value: unknown, schema: MessageSchema) => unknown> = {
  Timestamp: createTextParser((text) => parseTimestamp(text) ?? parseLenientTimestamp(text)),
  Duration: createTextParser((text) => parseDuration(text) ?? parseLenientDuration(text)),
  FieldMask: createTextParser((text) => ({ paths: text.split(',').filter(Boolean).map(toSnakeCase) })),
  Struct: (fields) => ({ fields }),
  ListValue: (values) => ({ values }),
  Value(value) {
    if (value === null) return { nullValue: 0 };
    const kinds = { boolean: 'boolValue', number: 'numberValue', object: isArray(value) ? 'listValue' : 'structValue' };
    return { [getOwn(kinds, typeof value) ?? 'stringValue']: value };
  },
  Any(value, schema) {
    if (!isJsonObject(value)) return value;
    // A recording stores an `Any` as `{ typeUrl, value }`, with the decoded message in `value`.
    const isRecorded = 'typeUrl' in value && isJsonObject(value.value) && !('@type' in value);
    if (!isRecorded && !('@type' in value)) return value;
    const { '@type': url = value.typeUrl, ...fields } = value;
    const name = toText(url).replace(/.*\//, '');
    const type =
      schema.messages.get(name) ??
      throwUsageError(`there is no message "${name}". ${formatSuggestion(name, [...schema.messages.keys()])}`);
    // A type with a special JSON format is nested in `value`. For a `Struct`, a non-object `value` is an ordinary
    // member.
    const isUnderValue =
      hasCustomJsonFormat(type) &&
      Object.keys(fields).join() === 'value' &&
      (name !== `${WELL_KNOWN_PREFIX}Struct` || isJsonObject(fields.value));
    const packedMessage = toMessage(type, isRecorded || isUnderValue ? fields.value : fields, schema);
    return {
      typeUrl: toText(url).includes('/') ? url : `type.googleapis.com/${name}`,
      value: encodeMessage(type, packedMessage).toString('base64'),
    };
  },
};

/** Converts `input` from a well-known type's JSON format to its fields. Any other input is returned unchanged. */
function parseWellKnownType(type: MessageType, input: unknown, schema: MessageSchema): unknown {
  const wellKnownName = type.name.startsWith(WELL_KNOWN_PREFIX) ? type.name.slice(WELL_KNOWN_PREFIX.length) : '';
  const parser = getOwn(JSON_PARSERS, wellKnownName);
  if (parser) return parser(input, schema);
  const isUnwrappedValue = wellKnownName.endsWith('Value') && !isJsonObject(input);
  return isUnwrappedValue ? { value: input } : input;
}

/**
 * Validates `input` and converts it to the codec's representation. Field names may be in camelCase or snake_case, and
 * well-known types may be in their JSON format.
 */
export function toMessage(type: MessageType, input: unknown, schema: MessageSchema): JsonObject {
  const value = parseWellKnownType(type, input, schema);
  if (!isJsonObject(value)) throwUsageError(`a ${type.name} must be an object`);

  const message: Record<string, unknown> = {};
  for (const [name, member] of Object.entries(value)) {
    if (name === '@unknown' || schema.shouldSkip?.(member)) continue;
    withKeyPath(name, () => {
      const field =
        findField(type, name) ??
        throwUsageError(
          `${type.name} has no such field. ${formatSuggestion(toCamelCase(name), [...type.byName.keys()])}`,
        );
      if (!isUnset(field, member)) message[field.name] = toField(field, member, schema);
    });
  }
  return message;
}

/** Whether `value` leaves `field` unset. null does, except for a `google.protobuf.Value`, which can represent it. */
export const isUnset = (field: FieldType, value: unknown): boolean =>
  value === undefined || (value === null && field.message?.name !== `${WELL_KNOWN_PREFIX}Value`);

export const findField = (type: MessageType, name: string): FieldType | undefined =>
  type.byName.get(name) ??
  [...type.byName.values()].find(({ jsonName }) => jsonName === name) ??
  type.byName.get(toCamelCase(name));

export function toField(field: FieldType, value: unknown, schema: MessageSchema): unknown {
  const mapValueField = field.message?.isMapEntry ? field.message.byName.get('value') : undefined;
  if (mapValueField && isJsonObject(value))
    return mapValues(value, (item, key) => withKeyPath(key, () => toSingularValue(mapValueField, item, schema)));
  if (!field.repeated) return toSingularValue(field, value, schema);
  if (!isArray(value)) throwUsageError('expected a list');
  return mapWithKeyPath(value, (item) => toSingularValue(field, item, schema));
}

function toSingularValue({ kind, message, enumValues }: FieldType, value: unknown, schema: MessageSchema): unknown {
  if (schema.shouldSkip?.(value)) return message ? {} : 0;
  if (message) return toMessage(message, value, schema);
  const rejectValue = (expected: string): never =>
    throwUsageError(`${stringifyJson(value).slice(0, 80)} is not ${expected}`);
  if (enumValues) {
    const names = enumValues.map(({ name }) => name);
    return Number.isInteger(value) || names.includes(toText(value))
      ? value
      : rejectValue(`one of its values. ${formatSuggestion(toText(value), names)}`);
  }
  if (typeof value === 'object') rejectValue('a single value');
  if (kind === 'string') return toText(value);
  if (kind === 'bytes') return /^[\w+/-]*=*$/.test(toText(value)) ? toText(value) : rejectValue('base64');
  if (kind === 'bool') return /^(true|false)$/.test(toText(value)) ? value : rejectValue('true or false');
  const number = toNumber(value);
  if (kind === 'float' || kind === 'double')
    return /^(NaN|-?Infinity)$/.test(String(value)) ? String(value) : Number(number ?? rejectValue('a number'));
  const integer =
    typeof number === 'bigint' || Number.isInteger(number) ? BigInt(number ?? 0) : rejectValue('an integer');
  const bitCount = kind.endsWith('64') ? 64 : 32;
  const isUnsigned = /^(uint|fixed)/.test(kind);
  const truncatedInteger = isUnsigned ? BigInt.asUintN(bitCount, integer) : BigInt.asIntN(bitCount, integer);
  return truncatedInteger === integer ? String(integer) : rejectValue(`within the range of ${kind}`);
}

/** Adds the default-valued fields, which the wire format omits, to `decodedMessage` and its nested messages. */
export function withDefaults(type: MessageType, decodedMessage: unknown): unknown {
  if (!isJsonObject(decodedMessage)) return decodedMessage;
  const packedType = isJsonObject(decodedMessage.value) ? resolveAnyType(type, decodedMessage) : undefined;
  if (packedType)
    return withDefaults(type, {
      ...decodedMessage,
      value: encodeMessage(packedType, decodedMessage.value).toString('base64'),
    });
  const message: Record<string, unknown> = {};
  for (const field of type.byName.values()) {
    const value = getOwn(decodedMessage, field.name) ?? getDefaultValue(field);
    if (value === undefined) continue;
    message[field.name] = withNestedDefaults(field, value);
    // A non-enumerable alias lets templates use the snake_case name from the .proto file.
    const snakeCaseName = toSnakeCase(field.name);
    if (!type.byName.has(snakeCaseName)) Object.defineProperty(message, snakeCaseName, { value: message[field.name] });
  }
  return message;
}

function withNestedDefaults({ message: type }: FieldType, value: unknown): unknown {
  if (!type) return value;
  if (type.isMapEntry) {
    const mapValueType = type.byName.get('value')?.message;
    if (!mapValueType) return value;
    if (isJsonObject(value)) return mapValues(value, (item) => withDefaults(mapValueType, item));
  }
  return isArray(value) ? value.map((item) => withDefaults(type, item)) : withDefaults(type, value);
}
