import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { FilePoller, SETTLE_DELAY_MS } from '../../../../src/input/watching/file-poller.js';

const INTERVAL_MS = 200;
let poller;
let fingerprint;
let listener;

beforeEach(() => {
  vi.useFakeTimers();
  poller = new FilePoller(INTERVAL_MS);
  fingerprint = 'initial';
  listener = vi.fn();
  poller.onNextChange(() => fingerprint, listener);
});
afterEach(() => vi.useRealTimers());

test('reports a change once, when two consecutive polls agree', () => {
  vi.advanceTimersByTime(5 * INTERVAL_MS);
  fingerprint = 'first write';
  vi.advanceTimersByTime(INTERVAL_MS);
  fingerprint = 'second write';
  vi.advanceTimersByTime(SETTLE_DELAY_MS);
  expect(listener).not.toHaveBeenCalled();
  vi.advanceTimersByTime(SETTLE_DELAY_MS);
  expect(listener.mock.calls).toEqual([[true]]);
  expect(vi.getTimerCount()).toBe(0);
});

test('reports a marked change to the current listener only', () => {
  poller.markChanged();
  vi.advanceTimersByTime(INTERVAL_MS);
  poller.onNextChange(() => fingerprint, listener);
  vi.advanceTimersByTime(5 * INTERVAL_MS);
  expect(listener.mock.calls).toEqual([[false]]);
});

test('does not poll after it is closed', () => {
  poller.close();
  poller.onNextChange(() => fingerprint, listener);
  expect(vi.getTimerCount()).toBe(0);
});
