import { expect, test } from 'vitest';
import { HeaderList } from '../../../../src/exchange/headers.js';
import { findBaggageCassette } from '../../../../src/proxy/routing/baggage.js';
import { removePropagatedName } from '../../../../src/proxy/routing/propagated-names.js';

test.each([
  ['wsrec-cassette=a%20%3E%20%C3%A9', 'a > é'],
  ['user=1;p , wsrec-cassette\t= a=b ;ttl=1;p,z=2', 'a=b'],
  ['wsrec-cassette=first,wsrec-cassette=second', 'first'],
  ['wsrec-cassette=1+1', '1+1'],
  ['wsrec-cassette=sums+%3E+1+%2B+1', 'sums > 1 + 1'],
  ['wsrec-cassette=100%', '100%'],
  ['wsrec-cassette=', undefined],
  ['my-wsrec-cassette=a,b=1;wsrec-cassette=c,WSREC-CASSETTE=d', undefined],
])('finds the cassette in %s', (baggage, expected) => {
  expect(findBaggageCassette(baggage)).toBe(expected);
});

test('removes only the cassette member, from each header', () => {
  const headers = new HeaderList(['Baggage', 'wsrec-cassette=a;p, user=1;q ,z=2', 'baggage', 'wsrec-cassette=b']);
  expect(removePropagatedName('/', headers).raw).toEqual(['Baggage', 'user=1;q ,z=2']);
});

test.each([
  ['authorization', 'AWS4-HMAC-SHA256 Credential=a, SignedHeaders=baggage;host, Signature=0'],
  ['signature-input', 'sig=("@method" "baggage");created=1'],
])('keeps a header that %s signs', (name, value) => {
  const headers = new HeaderList(['baggage', 'wsrec-cassette=a', name, value]);
  expect(removePropagatedName('/', headers)).toBe(headers);
});
