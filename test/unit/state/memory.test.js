import { expect, test } from 'vitest';
import { MemoryState } from '../../../src/state/memory.js';

test("drops a journal record that predates its cassette's reset, until 10,000 later resets evict that reset time", async () => {
  const state = new MemoryState({ maxBytes: 1_000_000, maxAgeMs: 3_600_000 });
  const appendStaleRecord = () => state.append('first', ['record'], undefined, 60_000);
  await state.reset('first');
  for (let n = 1; n < 10_000; n++) await state.reset(`test ${n}`);
  await appendStaleRecord();
  expect(await state.read('first', 0)).toHaveLength(0);

  await state.reset('one more');
  await appendStaleRecord();
  expect(await state.read('first', 0)).toHaveLength(1);
});
