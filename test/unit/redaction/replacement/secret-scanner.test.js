import { describe, expect, test } from 'vitest';
import { SecretScanner } from '../../../../src/redaction/replacement/secret-scanner.js';

const SECRET = 'k3x9 q2mz/h5t1"c6fd';
const encode = (text, encoding) => Buffer.from(text).toString(encoding);

describe.each([0, 100])('with %i other secrets', (otherCount) => {
  function findSecrets(secret, text) {
    const scanner = new SecretScanner();
    for (let index = 0; index < otherCount; index++) scanner.add(`other-secret-${index}`);
    scanner.add(secret);
    return scanner.find(text);
  }

  test.each([
    ['literal', SECRET],
    ['form-encoded', new URLSearchParams({ a: SECRET }).toString().slice(2)],
    ['JSON-escaped and percent-encoded', encodeURIComponent(JSON.stringify(SECRET).slice(1, -1))],
  ])('finds the range of a %s secret', (_, text) => {
    expect(findSecrets(SECRET, `abc${text}def`)).toEqual([
      { start: 3, end: 3 + text.length, secret: SECRET, filler: undefined },
    ]);
  });

  test.each([
    ['hex', ''],
    ['base64', ''],
    ['base64', 'a'],
    ['base64url', 'ab'],
  ])('finds a secret in %s after the prefix %j, with a filler of equal length', (encoding, prefix) => {
    const occurrences = findSecrets(SECRET, encode(`${prefix}${SECRET}!`, encoding));
    expect(occurrences).toMatchObject([{ secret: SECRET }]);
    expect(occurrences[0].filler).toHaveLength(occurrences[0].end - occurrences[0].start);
  });

  test.each(['p4ss', 'p4+ss', 'p4ssw0rd-1'])('finds the short secret %s only at word boundaries', (secret) => {
    expect(findSecrets(secret, `${secret} x${secret} ${secret}9`)).toMatchObject([{ start: 0, end: secret.length }]);
  });
});
