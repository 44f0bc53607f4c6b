import { toText } from '../../exchange/json-values.js';
import type { Random } from '../invocation/random.js';
import { generateFakeValue } from '../templates/fake.js';

/** The faker method for a string field of a generated response. The first pattern to match its name wins. */
const GENERATORS_BY_FIELD_NAME: readonly [RegExp, string][] = [
  [/(^id|Id|_id|ID)$/, 'string.uuid'],
  [/email/i, 'internet.exampleEmail'],
  [/first_?name/i, 'person.firstName'],
  [/last_?name/i, 'person.lastName'],
  [/name$/i, 'person.fullName'],
  [/city/i, 'location.city'],
  [/country/i, 'location.country'],
  [/phone/i, 'phone.number'],
  [/(At|_at|[Dd]ate|[Tt]ime)$/, 'date.recent'],
];

export function generateText(fieldName: string, random: Random): string {
  const [, method = 'lorem.words'] = GENERATORS_BY_FIELD_NAME.find(([pattern]) => pattern.test(fieldName)) ?? [];
  return toText(generateFakeValue(random, method));
}

export const generateList = <T>(random: Random, generateItem: () => T): T[] =>
  Array.from({ length: random.nextInteger(1, 3) }, generateItem);
