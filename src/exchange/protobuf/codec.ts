import { isUtf8 } from 'node:buffer';
import type * as Protobuf from 'protobufjs';
import type { Reader, Writer } from 'protobufjs';
import { lazyRequire } from '../caching/lazy.js';
import type { FieldType, MessageType } from './descriptors.js';
import { FIXED32, FIXED64, LENGTH_DELIMITED, VARINT } from './wire-types.js';

// A recorded message must encode back to the same bytes. The message classes of protobuf libraries do not preserve
// field order, and their JSON omits unknown fields, so only the `Reader` and `Writer` of protobufjs are used.

const loadProtobuf = lazyRequire<typeof Protobuf>('protobufjs');

/** The JSON key for the base64 bytes of all fields that the schema does not describe. */
export const UNKNOWN_FIELDS_KEY = '@unknown';
export const MAX_MESSAGE_DEPTH = 100;

type JsonObject = Record<string, unknown>;

interface ValueCodec {
  readonly wireType: number;
  read(reader: Reader): unknown;
  write(writer: Writer, value: unknown): void;
}

// Redaction replaces a secret of any type with a string, so the numeric codecs encode non-numeric values as zero.
const createInt32Codec = (
  kind: 'int32' | 'uint32' | 'sint32' | 'fixed32' | 'sfixed32',
  wireType: number,
): ValueCodec => ({
  wireType,
  read: (reader) => reader[kind](),
  write: (writer, value) => writer[kind](Number(value) || 0),
});
/** 64-bit integers decode to strings, because JSON numbers are exact only up to 2^53. */
const createInt64Codec = (
  kind: 'int64' | 'uint64' | 'sint64' | 'fixed64' | 'sfixed64',
  wireType: number,
): ValueCodec => ({
  wireType,
  read: (reader) => (reader[kind]() as { toString(): string }).toString(),
  write: (writer, value) => writer[kind](/^-?\d+$/.test(String(value)) ? String(value) : 0),
});
const createFloatCodec = (kind: 'float' | 'double', wireType: number): ValueCodec => ({
  wireType,
  read(reader) {
    const value = reader[kind]();
    if (Object.is(value, -0)) return '-0';
    if (!Number.isFinite(value)) return String(value);
    return kind === 'double' ? value : toShortestFloat(value);
  },
  write: (writer, value) => writer[kind](Number.isNaN(Number(value)) && value !== 'NaN' ? 0 : Number(value)),
});

/** Returns the shortest decimal that rounds to the 32-bit float `value`: 0.1, not 0.10000000149011612. */
function toShortestFloat(value: number): number {
  const candidates = [6, 7, 8, 9].map((precision) => Number(value.toPrecision(precision)));
  return candidates.find((candidate) => Math.fround(candidate) === value) ?? value;
}

const SCALAR_CODECS: Partial<Record<string, ValueCodec>> = {
  int32: createInt32Codec('int32', VARINT),
  uint32: createInt32Codec('uint32', VARINT),
  sint32: createInt32Codec('sint32', VARINT),
  fixed32: createInt32Codec('fixed32', FIXED32),
  sfixed32: createInt32Codec('sfixed32', FIXED32),
  int64: createInt64Codec('int64', VARINT),
  uint64: createInt64Codec('uint64', VARINT),
  sint64: createInt64Codec('sint64', VARINT),
  fixed64: createInt64Codec('fixed64', FIXED64),
  sfixed64: createInt64Codec('sfixed64', FIXED64),
  float: createFloatCodec('float', FIXED32),
  double: createFloatCodec('double', FIXED64),
  bool: {
    wireType: VARINT,
    read: (reader) => reader.bool(),
    write: (writer, value) => writer.bool(value === true || value === 'true'),
  },
  bytes: {
    wireType: LENGTH_DELIMITED,
    read: (reader) => Buffer.from(reader.bytes()).toString('base64'),
    write: (writer, value) => writer.bytes(Buffer.from(String(value), 'base64')),
  },
  string: {
    wireType: LENGTH_DELIMITED,
    read(reader) {
      const bytes = Buffer.from(reader.bytes());
      if (!isUtf8(bytes)) throw new Error('a string is not UTF-8');
      return bytes.toString();
    },
    write: (writer, value) => writer.bytes(Buffer.from(String(value))),
  },
};

function getValueCodec({ kind, message, enumValues }: FieldType, depth: number): ValueCodec | undefined {
  if (kind === 'message' && message) {
    return {
      wireType: LENGTH_DELIMITED,
      read: (reader) => decodeMessage(message, reader.bytes(), depth + 1),
      write: (writer, value) => writer.bytes(encodeMessage(message, value)),
    };
  }
  if (!enumValues) return SCALAR_CODECS[kind];
  return {
    wireType: VARINT,
    read(reader) {
      const enumNumber = reader.int32();
      return enumValues.find(({ number = 0 }) => number === enumNumber)?.name ?? enumNumber;
    },
    write: (writer, value) =>
      writer.int32(enumValues.find(({ name }) => name === value)?.number ?? (Number(value) || 0)),
  };
}

/** Decodes `bytes` to JSON with the fields in wire order. Throws if they are not a valid message of `type`. */
export function decodeMessage(type: MessageType, bytes: Uint8Array, depth = 0): JsonObject {
  if (depth > MAX_MESSAGE_DEPTH) throw new Error('the message is nested too deeply');
  const reader = loadProtobuf().Reader.create(bytes);
  const json = Object.create(null) as JsonObject;
  const unknownFields: Uint8Array[] = [];
  while (reader.pos < reader.len) {
    const start = reader.pos;
    const tag = reader.uint32();
    const field = type.byNumber.get(tag >>> 3);
    const wireType = tag & 7;
    const codec = field && getValueCodec(field, depth);
    const isPacked = field?.repeated && wireType === LENGTH_DELIMITED && codec?.wireType !== LENGTH_DELIMITED;
    const hasValidWireType = isPacked || wireType === codec?.wireType;
    // The receiver merges a second value of a singular field, so that value is preserved as unknown bytes.
    const isDuplicate = field && !field.repeated && field.name in json;
    if (!field || !codec || !hasValidWireType || isDuplicate) {
      reader.skipType(wireType);
      unknownFields.push(bytes.subarray(start, reader.pos));
    } else if (field.repeated) {
      json[field.name] ??= [];
      const items = json[field.name] as unknown[];
      if (isPacked) readPackedValues(reader.bytes(), codec, items);
      else items.push(codec.read(reader));
    } else {
      json[field.name] = codec.read(reader);
    }
  }
  for (const { name, message } of type.byName.values())
    if (message?.isMapEntry && name in json) json[name] = toMapObject(json[name] as JsonObject[]);
  if (unknownFields.length > 0) json[UNKNOWN_FIELDS_KEY] = Buffer.concat(unknownFields).toString('base64');
  return json;
}

function readPackedValues(bytes: Uint8Array, codec: ValueCodec, items: unknown[]): void {
  const reader = loadProtobuf().Reader.create(bytes);
  while (reader.pos < reader.len) items.push(codec.read(reader));
}

/** Converts map `entries` to an object if each has exactly a `key` and a `value`. Otherwise returns them as is. */
function toMapObject(entries: JsonObject[]): JsonObject | JsonObject[] {
  const areKeyValuePairs = entries.every(
    (entry) => Object.keys(entry).length === 2 && 'key' in entry && 'value' in entry,
  );
  return areKeyValuePairs ? Object.fromEntries(entries.map(({ key, value }) => [String(key), value])) : entries;
}

/** Returns the type of the packed message, if the given message is an `Any` whose `typeUrl` is in the registry. */
export function resolveAnyType(
  { name, registry }: MessageType,
  { typeUrl }: Readonly<JsonObject>,
): MessageType | undefined {
  const isAny = name === 'google.protobuf.Any' && typeof typeUrl === 'string';
  return isAny ? registry.get(typeUrl.slice(typeUrl.lastIndexOf('/') + 1)) : undefined;
}

export function encodeMessage(type: MessageType, json: unknown): Buffer {
  if (typeof json !== 'object' || json === null || Array.isArray(json))
    throw new Error(`a ${type.name} must be an object`);
  const writer = loadProtobuf().Writer.create();
  const anyType = resolveAnyType(type, json as JsonObject);
  let unknownFields = '';
  for (const [name, value] of Object.entries(json as JsonObject)) {
    const field = type.byName.get(name);
    const codec = field && getValueCodec(field, 0);
    if (name === UNKNOWN_FIELDS_KEY) unknownFields = String(value);
    else if (!field || !codec) throw new Error(`${type.name} has no field "${name}"`);
    else if (anyType && name === 'value' && typeof value === 'object')
      writeField(writer, field, codec, encodeMessage(anyType, value).toString('base64'));
    else if (value !== null) writeField(writer, field, codec, value);
  }
  return Buffer.concat([writer.finish(), Buffer.from(unknownFields, 'base64')]);
}

/** Returns the values that `field` puts on the wire for `value`: map entries, repeated items, or the value itself. */
function toWireValues({ repeated, message }: FieldType, value: unknown): unknown[] {
  if (message?.isMapEntry && !Array.isArray(value))
    return Object.entries(value as JsonObject).map(([key, entryValue]) => ({ key, value: entryValue }));
  return repeated ? [value].flat() : [value];
}

function writeField(writer: Writer, field: FieldType, codec: ValueCodec, value: unknown): void {
  const { name, number, repeated, packed, message } = field;
  const items = toWireValues(field, value);
  if (!message && items.some((item) => typeof item === 'object')) throw new Error(`"${name}" takes a single value`);
  const writeTag = (wireType: number): Writer => writer.uint32(number * 8 + wireType);
  const isPacked = repeated && packed && codec.wireType !== LENGTH_DELIMITED;
  if (!isPacked) {
    for (const item of items) codec.write(writeTag(codec.wireType), item);
    return;
  }
  writeTag(LENGTH_DELIMITED).fork();
  for (const item of items) codec.write(writer, item);
  writer.ldelim();
}
