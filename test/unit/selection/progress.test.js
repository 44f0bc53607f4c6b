import { expect, test } from 'vitest';
import { MAX_CURSORS, MAX_KEYS, Progress } from '../../../src/selection/progress.js';

const createClaim = (recorded) => ({ cursorIds: ['1'], recorded, kind: 'generated' });

test('rolls back to the last commit, and removes the values bound after it', () => {
  const progress = new Progress();
  progress.set('played', 'a', 1);
  progress.commit();
  for (const playCount of [2, 3]) progress.set('played', 'a', playCount);
  progress.set('owner', 'live', createClaim('old'));
  expect(progress.liveValues.find('a live one')).toHaveLength(1);
  progress.rollback();
  expect([progress.get('played', 'a'), progress.get('owner', 'live')]).toEqual([1, undefined]);
  expect(progress.liveValues.size).toBe(0);
});

test('inherits the bindings of its parent, and can shadow them', () => {
  const unnamed = new Progress();
  const named = new Progress(unnamed);
  unnamed.set('owner', 'live', createClaim('old'));
  unnamed.set('played', 'a', 1);
  expect([named.get('owner', 'live'), named.get('played', 'a')]).toEqual([createClaim('old'), undefined]);
  named.set('owner', 'live', createClaim('new'));
  expect([named.get('owner', 'live'), unnamed.get('owner', 'live')]).toEqual([createClaim('new'), createClaim('old')]);
});

test('evicts the oldest entries of a full table', () => {
  const progress = new Progress();
  progress.apply(Array.from({ length: MAX_KEYS + 1 }, (_, i) => ['played', `e${i}`, 1]));
  expect(['e0', `e${MAX_KEYS}`].map((key) => progress.get('played', key))).toEqual([undefined, 1]);
});

test('evicts the cursors that have been idle longest', () => {
  const progress = new Progress();
  const savedCursor = { traceId: 'trace' };
  progress.apply(Array.from({ length: MAX_CURSORS }, (_, i) => ['cursor', `c${i}`, savedCursor]));
  for (const id of ['c0', 'new']) progress.set('cursor', id, savedCursor);
  expect(['c0', 'c1', 'new'].map((id) => progress.get('cursor', id))).toEqual([savedCursor, undefined, savedCursor]);
});
