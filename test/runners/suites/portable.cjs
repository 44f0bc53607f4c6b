// A suite for Vitest, Jest, Mocha and node:test. With FAULT set, one test omits a write and two swallow a miss.
const assert = require('node:assert');
const { appendFileSync } = require('node:fs');
const { basename } = require('node:path');

const { WSREC_URL, VALUE_LOG, FAULT } = process.env;
const runner = globalThis.describe ? globalThis : require('node:test');
const { describe, it, beforeEach, afterEach, beforeAll = runner.before, afterAll = runner.after } = runner;
const fetchText = async (path, method) => (await fetch(WSREC_URL + path, { method })).text();
const logTicket = async (name) =>
  appendFileSync(VALUE_LOG, `${basename(__filename)} ${name}=${await fetchText('/ticket')}\n`);

const bucket = `bucket-${basename(__filename)}`;
let id;
beforeAll(async () => void (id = await fetchText(`/buckets/${bucket}`, 'PUT')));
afterAll(() => logTicket('afterAll'));

it('twin', () => logTicket('first twin'));
it('twin', () => logTicket('second twin'));
it('picked', async () => assert.equal(await fetchText(`/buckets/${id}`), bucket));
it('swallows a miss', async () => void (await fetchText(`/quote?fault=${FAULT}`)));

describe('block', () => {
  beforeAll(() => logTicket('block beforeAll'));
  afterAll(() => logTicket('block afterAll'));
  describe('orders', () => {
    beforeEach(() => fetchText('/open', 'POST'));
    afterEach(() => {});
    it('drops a write', async () => void (FAULT || (await fetchText('/ship', 'POST'))));
    it('misses before a hook', async () => void (await fetchText(`/quote?fault=${FAULT}`)));
    it('follows them', () => logTicket('follows'));
  });
});
