import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ByteWriter } from '../../../../src/matching/canonical/byte-writer.js';
import { getFuzzOptions } from '../../../support/arbitraries.js';

const text = fc.oneof(
  fc.string({ maxLength: 80 }),
  fc.string({ unit: 'binary', maxLength: 80 }),
  fc.tuple(fc.string({ unit: 'binary' }), fc.nat(3000)).map(([unit, count]) => unit.repeat(count)),
);

test('encodes texts and numbers of any length as UTF-8, and resets on take()', () => {
  const writer = new ByteWriter();
  fc.assert(
    fc.property(fc.array(fc.oneof(text, fc.nat(120), fc.maxSafeNat())), (values) => {
      for (const value of values) {
        if (typeof value === 'string') writer.writeText(value);
        else writer.writeNumber(value);
      }
      expect(writer.take().equals(Buffer.from(values.join('')))).toBe(true);
    }),
    getFuzzOptions(200),
  );
});
