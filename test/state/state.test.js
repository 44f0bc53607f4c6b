import { describe, expect, onTestFinished, test } from 'vitest';
import { MemoryState } from '../../src/state/memory.ts';
import { RedisState } from '../../src/state/redis.ts';
import { updateValue } from '../../src/state/state.ts';
import { startRedis, requirePrograms } from '../support/servers.js';

const DEFAULT_RETENTION = { maxBytes: 1_000_000, maxAgeMs: 600_000 };

/** Each factory returns two handles to the same state, which simulate two processes. */
const IMPLEMENTATIONS = [
  ['in memory', test, (retention) => Array(2).fill(new MemoryState(retention))],
  [
    'in Redis',
    requirePrograms('redis-server'),
    async (retention) => {
      const url = new URL((await startRedis()).url);
      return Promise.all([0, 1].map(() => RedisState.open(url, retention, () => {})));
    },
  ],
];

describe.for(IMPLEMENTATIONS)('the state %s', ([, test, createStates]) => {
  async function openStates(retention) {
    const states = await createStates({ ...DEFAULT_RETENTION, ...retention });
    onTestFinished(() => Promise.all(states.map((state) => state.close())));
    return states;
  }
  const runConcurrently = (states, count, task) =>
    Promise.all(Array.from({ length: count }, (_, i) => task(states[i % 2], i)));
  const toTexts = (records) => records.map(({ bytes }) => String(bytes));

  test('returns each counter value once and stops at the limit', async () => {
    const states = await openStates();
    expect(
      (await runConcurrently(states, 100, (state) => state.getAndIncrement('', 'a'))).sort((a, b) => a - b),
    ).toEqual([...Array(100).keys()]);
    expect((await runConcurrently(states, 6, (state) => state.getAndIncrement('', 'b', 3))).sort()).toEqual([
      0, 1, 2, 3, 3, 3,
    ]);
    expect([
      await states[0].getAndIncrement('', 'b', 4),
      await states[1].get('', 'b'),
      await states[0].getAndIncrement('', 'c', 0),
      await states[0].get('', 'c'),
    ]).toEqual([3, '4', 0, undefined]);
  });

  test('swaps a value only if it equals the expected one, so that no update is lost', async () => {
    const states = await openStates();
    const [a, b] = states;
    expect([
      await a.compareAndSwap('', 'k', '', 'x'),
      await a.compareAndSwap('', 'k', undefined, ''),
      await b.compareAndSwap('', 'k', undefined, 'y'),
      await b.get('', 'k'),
    ]).toEqual([false, true, false, '']);
    expect([await b.compareAndSwap('', 'k', '', undefined), await a.get('', 'k'), await a.getAll('')]).toEqual([
      true,
      undefined,
      new Map(),
    ]);
    await runConcurrently(states, 30, (state) => updateValue(state, '', 'text', (text = '') => `${text}é`));
    expect(await a.get('', 'text')).toBe('é'.repeat(30));
  });

  test('isolates scopes with any name, and keeps the null scope on reset', async () => {
    const [a, b] = await openStates();
    const scopes = [null, '', 'null', 'steering', 'a', 'a:b', '* \n\0ü'];
    for (const scope of scopes) await a.compareAndSwap(scope, "k'\n", undefined, String(scope));
    const getValues = () => Promise.all(scopes.map((scope) => b.get(scope, "k'\n")));
    expect(await getValues()).toEqual(scopes.map(String));
    await b.reset('a');
    await b.reset('');
    expect(await getValues()).toEqual(
      scopes.map((scope) => (scope === 'a' || scope === '' ? undefined : String(scope))),
    );
    await b.reset();
    expect(await getValues()).toEqual(scopes.map((scope) => (scope === null ? 'null' : undefined)));
  });

  test('stores journal records in order and by cassette, with their bytes and with ids that are never reused', async () => {
    const [a, b] = await openStates();
    const bytes = Buffer.from([0, 255, 10]);
    for (const [i, cassette] of ['', 'x', 'x y\nü', 'x'].entries())
      await [a, b][i % 2].append(cassette, [`é${i}`, bytes.subarray(0, i)], {
        size: 3,
        serialize: () => bytes.subarray(i),
      });
    const records = await b.read(undefined, 0);
    expect(records.map((record) => record.bytes)).toEqual(
      [0, 1, 2, 3].map((i) => Buffer.concat([Buffer.from(`é${i}`), bytes])),
    );
    expect(Math.abs(records[0].time - Date.now())).toBeLessThan(60_000);
    expect([await a.read('x', 0), await a.read('', 0), await a.read(undefined, records[1].id)]).toEqual([
      [records[1], records[3]],
      [records[0]],
      records.slice(2),
    ]);

    await a.drop('x', [records[0].id, records[1].id]);
    await a.drop(undefined, []);
    expect(await b.read(undefined, 0)).toEqual([records[0], records[2], records[3]]);
    await a.drop('x y\nü');
    expect(await b.read(undefined, 0)).toEqual([records[0], records[3]]);
    await a.drop(undefined);
    const lastId = await b.getLastId();
    expect(lastId).toBe(records[3].id);
    await a.append('', ['new']);
    expect(toTexts(await b.read(undefined, lastId))).toEqual(['new']);
  });

  test('evicts the oldest records over the size limit, and drops a record that exceeds it alone', async () => {
    const [state] = await openStates({ maxBytes: 64_000 });
    for (let i = 0; i < 400; i++) await state.append('', [String(i).padEnd(i % 50 === 7 ? 5000 : 400)]);
    await state.append('', ['x'.repeat(70_000)]);
    const retained = toTexts(await state.read(undefined, 0));
    expect(retained.map(Number)).toEqual([...Array(400).keys()].slice(-retained.length));
    expect(retained.join('').length).toBeGreaterThan(32_000);
    expect(retained.join('').length).toBeLessThanOrEqual(64_000);
  });

  test('expires records', async () => {
    const [state] = await openStates({ maxAgeMs: 30 });
    await state.append('', ['old']);
    await expect.poll(() => state.read(undefined, 0)).toEqual([]);
  });
});
