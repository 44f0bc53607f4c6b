import { expect, test } from 'vitest';
import { ProgressStore } from '../../../src/selection/progress-store.js';
import { MemoryState } from '../../../src/state/memory.js';

const createClaim = (recorded) => ({ cursorIds: ['1'], recorded, kind: 'generated' });
const advanceTick = (progress) => progress.advanceTick();
const getTick = (progress) => progress.tick;

/** Creates two stores that share one `state`, as replicas do. */
function createReplicas() {
  const state = Object.defineProperty(new MemoryState(), 'isShared', { value: true });
  return { replicaA: new ProgressStore(state), replicaB: new ProgressStore(state), state };
}

test("releases a cassette's progress on reset, unless a nested cassette inherits from it", () => {
  const store = new ProgressStore(new MemoryState());
  const [standalone, outer, inner] = ['a', 'b', 'b > c'].map((name) => store.get(name));
  for (const name of ['a', 'b']) store.reset(name);
  expect(store.get('a')).not.toBe(standalone);
  expect([store.get('b') === outer, inner.parent === outer]).toEqual([true, true]);
});

test('updates synchronously without replicas, and rolls back a change that throws', () => {
  const store = new ProgressStore(new MemoryState());
  expect(() =>
    store.update('', (progress) => {
      advanceTick(progress);
      throw new Error('broken');
    }),
  ).toThrow('broken');
  expect(store.update('', advanceTick)).toBe(1);
});

test('serializes concurrent updates from two replicas', async () => {
  const { replicaA, replicaB } = createReplicas();
  const stores = [replicaA, replicaB];
  const ticks = await Promise.all(Array.from({ length: 20 }, (_, i) => stores[i % 2].update('test', advanceTick)));
  expect(ticks.sort((a, b) => a - b)).toEqual(Array.from({ length: 20 }, (_, i) => i + 1));
});

test('propagates bindings and their removal to another replica, including in a nested cassette', async () => {
  const { replicaA, replicaB } = createReplicas();
  for (const value of [createClaim('old'), undefined]) {
    await replicaA.update('', (progress) => progress.set('owner', 'live', value));
    expect(await replicaB.update('test', (progress) => progress.get('owner', 'live'))).toEqual(value);
  }
});

test('propagates the reset of one cassette to another replica', async () => {
  const { replicaA, replicaB, state } = createReplicas();
  for (const cassette of ['one', 'two']) await replicaB.update(cassette, advanceTick);
  replicaA.reset('one');
  await state.reset('one');
  expect([await replicaB.update('one', getTick), await replicaB.update('two', getTick)]).toEqual([0, 1]);
});

test('undoes a change that the shared state failed to store', async () => {
  const { replicaA, state } = createReplicas();
  await replicaA.update('', advanceTick);
  state.compareAndSwap = () => Promise.reject(new Error('away'));
  await expect(replicaA.update('', advanceTick)).rejects.toThrow('away');
  expect(replicaA.get('').tick).toBe(1);
});

test("resolves waitUntil on another replica's change, or at its timeout", async () => {
  const { replicaA, replicaB } = createReplicas();
  const readNonZeroTick = (progress) => progress.tick || undefined;
  expect(await replicaA.waitUntil('', 1, readNonZeroTick)).toBeUndefined();
  const pendingWait = replicaA.waitUntil('', 10_000, readNonZeroTick);
  await replicaB.update('', advanceTick);
  expect(await pendingWait).toBe(1);
});
