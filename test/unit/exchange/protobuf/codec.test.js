import fc from 'fast-check';
import protobuf from 'protobufjs';
import { expect, test } from 'vitest';
import { decodeMessage, encodeMessage } from '../../../../src/exchange/protobuf/codec.js';
import { indexMethods } from '../../../../src/exchange/protobuf/descriptors.js';
import { loadProtos } from '../../../../src/input/protos.js';
import { getFuzzOptions } from '../../../support/arbitraries.js';
import { PROTO } from '../../../support/shop.js';

test('round-trips a message through JSON, as decoded by protobufjs', async () => {
  const { input } = indexMethods(await loadProtos([PROTO])).get('/shop.v1.Shop/Get');
  const Item = protobuf.loadSync(PROTO).lookupType('Item');
  const plainFields = {
    name: fc.string({ unit: 'grapheme' }),
    big: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n).map(String),
    size: fc.integer(),
    counts: fc.array(fc.integer()),
    blob: fc.uint8Array(),
    weight: fc.float(),
    price: fc.double(),
    sold: fc.boolean(),
  };
  const item = fc.record(
    { ...plainFields, parts: fc.dictionary(fc.string(), fc.record(plainFields, { requiredKeys: [] })) },
    { requiredKeys: [] },
  );
  const decodeWithProtobufjs = (bytes) => Item.toObject(Item.decode(bytes), { longs: String });
  const property = fc.property(item, (value) => {
    const bytes = Buffer.from(Item.encode(Item.fromObject(value)).finish());
    expect(decodeWithProtobufjs(encodeMessage(input, JSON.parse(JSON.stringify(decodeMessage(input, bytes)))))).toEqual(
      decodeWithProtobufjs(bytes),
    );
  });
  fc.assert(property, getFuzzOptions(500));
});
