import type { FieldType, MessageType } from '../../exchange/protobuf/descriptors.js';
import type { JsonObject } from '../../exchange/json-values.js';
import { generateList, generateText } from '../services/sample-values.js';
import type { Random } from '../invocation/random.js';

const MAX_DEPTH = 4;

/**
 * Generates a message with a random value for each field that is not in `overrides`, and one member of each `oneof`.
 */
export function generateMessage(type: MessageType, random: Random, overrides: JsonObject = {}, depth = 0): JsonObject {
  if (type.name === 'google.protobuf.Timestamp') return { seconds: random.nextInteger(1.6e9, 1.7e9), ...overrides };
  if (/^google\.protobuf\.(Any|Struct|Value|ListValue)$/.test(type.name)) return overrides;
  const fields = [...type.byName.values()].filter(
    ({ message, kind }) => kind !== 'group' && (!message || depth < MAX_DEPTH || type.isMapEntry),
  );
  const groups = [...new Set(fields.map(({ oneof }) => oneof))].map((group) => {
    const members = fields.filter(({ oneof }) => oneof === group);
    return group === undefined ? members : (random.pick(members) ?? []);
  });
  const entries = groups.flat().map((field) => {
    const generateItem = (): unknown => generateFieldValue(field, random, depth);
    return [field.name, field.repeated ? generateList(random, generateItem) : generateItem()] as const;
  });
  const overriddenOneofs = new Set(Object.keys(overrides).flatMap((name) => type.byName.get(name)?.oneof ?? []));
  const remainingEntries = entries.filter(([name]) => !overriddenOneofs.has(type.byName.get(name)?.oneof ?? -1));
  return { ...Object.fromEntries(remainingEntries), ...overrides };
}

function generateFieldValue({ name, kind, message, enumValues }: FieldType, random: Random, depth: number): unknown {
  if (message) return generateMessage(message, random, {}, depth + 1);
  if (enumValues) {
    // Skip the first value if there are others: by convention it means "unspecified".
    return random.pick(enumValues.length > 1 ? enumValues.slice(1) : enumValues)?.name;
  }
  if (kind === 'string') return generateText(name, random);
  if (kind === 'bytes') return Buffer.from(random.nextString('0123456789abcdef', 16), 'hex').toString('base64');
  if (kind === 'bool') return random.next() < 0.5;
  return kind === 'float' || kind === 'double' ? random.nextInteger(1, 100_000) / 100 : random.nextInteger(1, 1000);
}
