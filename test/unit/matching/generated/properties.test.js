import { expect, test } from 'vitest';
import { findGeneratedPairs } from '../../../../src/matching/generated/compare.js';
import { createTemplate, matchesText, VariableSet } from '../../../../src/traces/template.js';

/** Returns a seeded `Math.random`. It combines two Mulberry32 outputs to fill the 53 bits of a double. */
function createRandom(seed) {
  const nextUint32 = () => {
    seed = (seed + 0x6d2b79f5) | 0;
    let bits = Math.imul(seed ^ (seed >>> 15), seed | 1);
    bits ^= bits + Math.imul(bits ^ (bits >>> 7), bits | 61);
    return (bits ^ (bits >>> 14)) >>> 0;
  };
  return () => ((nextUint32() >>> 5) * 2 ** 26 + (nextUint32() >>> 6)) / 2 ** 53;
}

const TRIAL_COUNT = 500 * Number(process.env.FUZZ_RUNS ?? 1);
const START_TIME_MS = Date.UTC(2024, 2, 1);
const NANOID_ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_-';
let random;
const generateInteger = (limit) => Math.floor(random() * limit);
const generateBytes = (count, encoding) =>
  Buffer.from(Array.from({ length: count }, () => generateInteger(256))).toString(encoding);
const generateHex = (length) => generateBytes(length, 'hex').slice(0, length);
const generateUuid = (start, version, node = generateHex(12)) =>
  `${start.slice(0, 8)}-${start.slice(8)}-${version}${generateHex(3)}-${'89ab'[generateInteger(4)]}${generateHex(3)}-${node}`;
const createBase36Generator = (length) => () =>
  random()
    .toString(36)
    .slice(2, 2 + length);

/** Each generator receives the time of its run, in epoch milliseconds. */
const GENERATORS = {
  'UUID v1': () => generateUuid(`${generateHex(8)}d7c1`, 1, '0242ac120002'),
  'UUID v4': () => generateUuid(generateHex(12), 4),
  'UUID v7': (time) => generateUuid(time.toString(16).padStart(12, '0'), 7),
  'base 36, 8 characters': createBase36Generator(8),
  'base 36, all digits': createBase36Generator(20),
  'hex, 8 characters': () => generateHex(8),
  'hex, 32 characters': () => generateHex(32),
  'base64url of 16 bytes': () => generateBytes(16, 'base64url'),
  nanoid: () => Array.from({ length: 21 }, () => NANOID_ALPHABET[generateInteger(64)]).join(''),
  'an integer below 1e6': () => String(generateInteger(1e6)),
  'an integer below 1e9': () => String(generateInteger(1e9)),
  'time and counter, joined': (time) => `${time}${generateInteger(20)}`,
  'time.random': (time) => `${time}.${generateInteger(1000)}`,
};

/** Learns from `recorded` and `learningValue`. Returns the reason why `live` does not match the result, if any. */
function findFailure(recorded, learningValue, live) {
  const listedValues = findGeneratedPairs(recorded, learningValue)?.map((pair) => pair.listed);
  if (!listedValues) return 'not learned';
  const variables = new VariableSet(listedValues.map((value) => ({ value })));
  const template = createTemplate({ texts: [recorded], labels: [''], pathEndIndex: 0 }, variables, {
    time: START_TIME_MS,
    zone: 0,
  });
  return template.slots.has(0) && matchesText(template, 0, live) ? undefined : 'does not match';
}

test.each(Object.entries(GENERATORS))(
  'learns %s from one pair and matches a third value, in 99 of 100 trials',
  (_, generate) => {
    random = createRandom(Number(process.env.FUZZ_SEED ?? 1));
    const failures = [];
    for (let trial = 0; trial < TRIAL_COUNT; trial++) {
      const prefix = trial % 2 ? 'orders-test-' : '';
      const texts = [0, 60_000, 86_400_000].map(
        (offsetMs) => prefix + generate(START_TIME_MS + offsetMs + generateInteger(10_000)),
      );
      const failure = findFailure(...texts);
      if (failure) failures.push(`${failure}: ${texts.join(' ')}`);
    }
    // By chance, a few random values resemble words or share a substring.
    expect(failures.length / TRIAL_COUNT, failures.slice(0, 5).join('\n')).toBeLessThanOrEqual(0.01);
  },
);

const createLetterGenerator = (length) => () =>
  String.fromCharCode(...Array.from({ length }, () => 0x61 + generateInteger(26)));

test.each([
  ['6 letters', 0.22, createLetterGenerator(6)],
  ['8 letters', 0.1, createLetterGenerator(8)],
  ['10 letters', 0.045, createLetterGenerator(10)],
  ['6 base-36 characters', 0.014, createBase36Generator(6)],
])('fails to learn a pair of %s at a rate of at most %f', (_, maxFailureRate, generate) => {
  random = createRandom(1);
  const results = Array.from({ length: 5000 }, () => findGeneratedPairs(generate(), generate()));
  expect(results.filter((pairs) => !pairs).length / results.length).toBeLessThanOrEqual(maxFailureRate);
});
