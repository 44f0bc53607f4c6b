import { expect, onTestFinished, test, vi } from 'vitest';
import { Inbox } from '../../../src/context/inbox.js';
import { Playback } from '../../../src/replay/playback.js';

/** Creates the playback of a call whose client half-closes where no recording does, and then runs `afterHalfClose`. */
function createPlayback(afterHalfClose) {
  async function* readClientMessages() {
    yield 'end';
    await afterHalfClose();
  }
  const context = { receivedCount: 0 };
  const replay = {
    context,
    candidates: [{ response: { after: 1 } }],
    policy: { forwards: false },
    async receive() {
      context.receivedCount++;
      return false;
    },
  };
  return new Playback(replay, new Inbox(readClientMessages()));
}

test('treats an unrecorded half-close as a disconnect if a reset follows it', async () => {
  const disconnectError = new Error('The client disconnected');
  await expect(createPlayback(() => Promise.reject(disconnectError)).next()).rejects.toBe(disconnectError);
});

test('has no step after an unrecorded half-close if the client stays connected', async () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const step = createPlayback(() => new Promise(() => undefined)).next();
  await vi.runAllTimersAsync();
  expect(await step).toBeUndefined();
});
