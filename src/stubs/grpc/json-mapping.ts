import { resolveAnyType } from '../../exchange/protobuf/codec.js';
import { toCamelCase, type FieldType, type MessageType } from '../../exchange/protobuf/descriptors.js';
import { getZeroValue } from '../../exchange/protobuf/normalize-message.js';
import {
  isArray,
  isJsonObject,
  toArray,
  mapValues,
  getOwn,
  toText,
  type JsonObject,
} from '../../exchange/json-values.js';
import {
  parseDuration,
  parseTimestamp,
  type SecondsAndNanos,
  formatDuration,
  formatTimestamp,
} from './time-formats.js';

/** Returns the name of a well-known type without `google.protobuf.`, or `''` for any other type. */
const getWellKnownName = ({ name }: MessageType): string => /^google\.protobuf\.(\w+)$/.exec(name)?.[1] ?? '';

/** Whether the protobuf JSON mapping represents `type` in a special format, and not as an object of its fields. */
export const hasCustomJsonFormat = (type: MessageType): boolean =>
  /^(Timestamp|Duration|FieldMask|Struct|Any|(List|Double|Float|U?Int(32|64)|Bool|String|Bytes)?Value)$/.test(
    getWellKnownName(type),
  );

/** Returns the value of `field` when it is absent, or `undefined` for a message field or a `oneof` member. */
export function getDefaultValue(field: FieldType): unknown {
  if (field.repeated) return field.message?.isMapEntry ? {} : [];
  return field.message || field.oneof !== undefined ? undefined : getZeroValue(field);
}

/**
 * Converts a decoded message to the protobuf JSON mapping, including default values.
 *
 * @param timeLiterals preferred formats: a `Timestamp` or `Duration` that equals one of these is written as that string
 */
export function toJsonMapping(type: MessageType, message: unknown, timeLiterals: readonly string[] = []): unknown {
  if (!isJsonObject(message)) return message;
  const mapNested = (nestedType: MessageType | undefined, value: unknown): unknown =>
    nestedType ? toJsonMapping(nestedType, value, timeLiterals) : value;
  const packedType = isJsonObject(message.value) ? resolveAnyType(type, message) : undefined;
  if (packedType) {
    const value = mapNested(packedType, message.value);
    return {
      '@type': message.typeUrl,
      ...(isJsonObject(value) && !hasCustomJsonFormat(packedType) ? value : { value }),
    };
  }

  const members = [...type.byName.values()].flatMap((field): [string, unknown][] => {
    const value = getOwn(message, field.name) ?? getDefaultValue(field);
    const nestedType = field.message;
    if (value === undefined) return [];
    if (nestedType?.isMapEntry && isJsonObject(value))
      return [[field.jsonName, mapValues(value, (item) => mapNested(nestedType.byName.get('value')?.message, item))]];
    return [
      [
        field.jsonName,
        isArray(value) ? value.map((item) => mapNested(nestedType, item)) : mapNested(nestedType, value),
      ],
    ];
  });
  const fields = Object.fromEntries(members);
  if (!hasCustomJsonFormat(type)) return fields;
  const formatter = getOwn(JSON_FORMATTERS, getWellKnownName(type));
  return formatter ? formatter(fields, timeLiterals) : fields.value;
}

type JsonFormatter = (fields: JsonObject, timeLiterals: readonly string[]) => unknown;

const createTimeFormatter =
  (
    formatTime: (time: SecondsAndNanos) => string | undefined,
    parseTime: (text: string) => SecondsAndNanos | undefined,
  ): JsonFormatter =>
  (fields, timeLiterals) => {
    const time = { seconds: Number(fields.seconds), nanos: Number(fields.nanos) };
    const isSameTime = (other?: SecondsAndNanos): boolean =>
      other?.seconds === time.seconds && other.nanos === time.nanos;
    return timeLiterals.find((text) => isSameTime(parseTime(text))) ?? formatTime(time) ?? fields;
  };

/** Wrapper types, such as `Int32Value`, have no entry: each is represented by its `value` field. */
const JSON_FORMATTERS: Record<string, JsonFormatter> = {
  Timestamp: createTimeFormatter(formatTimestamp, parseTimestamp),
  Duration: createTimeFormatter(formatDuration, parseDuration),
  FieldMask: ({ paths }) =>
    toArray(paths)
      .map((path) => toCamelCase(toText(path)))
      .join(),
  Struct: ({ fields }) => fields,
  ListValue: ({ values }) => values,
  Value: (fields) => ('nullValue' in fields ? null : (Object.values(fields)[0] ?? null)),
  Any: ({ typeUrl, value }) => ({ '@type': typeUrl, value }),
};
