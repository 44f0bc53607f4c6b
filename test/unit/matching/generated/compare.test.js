import { expect, test } from 'vitest';
import { isHumanReadable } from '../../../../src/exchange/text/words.js';
import { findGeneratedPairs } from '../../../../src/matching/generated/compare.js';

const UUID = '8f1c2a3b-4d5e-4f60-8a7b-9c0d1e2f3a4b';
const OTHER_UUID = '07e6d5c4-b3a2-4190-bf8e-7d6c5b4a3928';
const toBase64 = (text) => Buffer.from(text).toString('base64');

test.each([
  ['a constant prefix', `orders-test-${UUID}`, `orders-test-${OTHER_UUID}`, [UUID]],
  ['adjacent parts that differ', 'id-1798008050769.553', 'id-1798008051234.71', ['1798008050769.553']],
  ['punctuation at different offsets', 'key-a8_Xk2.q9Zr-end', 'key-Zp-4mQ7w_x1-end', ['a8_Xk2.q9Zr']],
  ['a number that changes length', 'user48213977', 'user9120441', ['48213977']],
  ['two values', 'k3x9q2mz/items/h5t1c6fd', 'p7w4n8vb/items/r2y8j4ls', ['k3x9q2mz', 'h5t1c6fd']],
  ['text in base64', toBase64('{"id":"k3x9q2mz"}'), toBase64('{"id":"p7w4n8vb"}'), ['k3x9q2mz']],
  ['no difference', UUID, UUID, []],
])('finds the generated part with %s', (_, recorded, live, expected) => {
  expect(findGeneratedPairs(recorded, live)?.map((pair) => pair.listed)).toEqual(expected);
});

test.each([
  ['foo', 'bar'],
  ['pending', 'shipped'],
  ['1', '2'],
  ['553', '871'],
  ['user1', 'user2'],
  ['10.0.0.1', '10.0.0.2'],
  ['red k3x9q2mz', 'blue p7w4n8vb'],
  [`orders-${UUID}`, `people-${OTHER_UUID}`],
])('finds no generated value between %s and %s', (recorded, live) => {
  expect(findGeneratedPairs(recorded, live)).toBeUndefined();
});

test('binds a short number together with its prefix', () => {
  expect(findGeneratedPairs('order-553', 'order-871')).toMatchObject([
    { listed: '553', recorded: 'order-553', live: 'order-871' },
  ]);
});

test.each([
  ['xujcyv', 'fywzox'],
  ['wuxjycvo', 'kyzfegwb'],
  ['vojxyb7', 'fuwzek4'],
  ['ygwocjafux', 'zibvuhkewp'],
])('finds the random names %s and %s, although both are pronounceable', (recorded, live) => {
  expect([recorded, live].map(isHumanReadable)).toEqual([true, true]);
  expect(findGeneratedPairs(`db-${recorded}`, `db-${live}`)).toMatchObject([{ listed: recorded, live }]);
});

test('finds no generated value between any two constant words', () => {
  const words = `orders quotes active closed failed queued zigzag syntax oxygen python ubuntu foobar backup webhook
    pending shipped expired jukebox dynamodb postgres checkout workflow readonly keyboard upcoming kubernetes
    zahlung pedidos gdansk kwiecien shenzhen python3 oauth2 xlarge2 EURUSD AUDJPY jwtDecrypt npmRunPath`.split(/\s+/);
  const learnedPairs = words.flatMap((recorded) =>
    words
      .filter((live) => findGeneratedPairs(`db-${recorded}`, `db-${live}`)?.length)
      .map((live) => `${recorded} ${live}`),
  );
  expect(learnedPairs).toEqual([]);
});

test.each([
  ['one of them is a word', 'wuxjycvo', 'checkout'],
  ['they share a substring', 'jpygbp', 'jpybtc'],
  ['their lengths differ', 'xujcyv', 'kyzfegwb'],
])('finds no generated value between pronounceable names if %s', (_, recorded, live) => {
  expect(findGeneratedPairs(recorded, live)).toBeUndefined();
});
