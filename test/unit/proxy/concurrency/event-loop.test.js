import { expect, test } from 'vitest';
import { EventLoopThrottle } from '../../../../src/proxy/concurrency/event-loop.js';

const waitForNextIteration = () => new Promise(setImmediate);

test('admits a limited number of callers per event loop iteration, in FIFO order', async () => {
  const throttle = new EventLoopThrottle(2);
  const admitted = [];
  const acquirePermit = async (name) => {
    await throttle.acquire();
    admitted.push(name);
  };
  for (const name of 'abcde') acquirePermit(name);
  await Promise.resolve();
  expect(admitted.join('')).toBe('ab');

  await waitForNextIteration();
  expect(admitted.join('')).toBe('abcd');
  acquirePermit('f');
  await waitForNextIteration();
  expect(admitted.join('')).toBe('abcdef');
});

test('admits one caller per iteration without waiting', async () => {
  const throttle = new EventLoopThrottle(1);
  for (let iteration = 0; iteration < 3; iteration++) {
    expect(throttle.acquire()).toBeUndefined();
    await waitForNextIteration();
  }
});
