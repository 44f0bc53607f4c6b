import type { ProgressStore } from '../selection/progress-store.js';
import type { Entry } from '../store/files/entry.js';

/** How long to wait for a write. A push waits this much longer than its recorded delay. */
export const WRITE_TIMEOUT_MS = 1000;
/** After this many timeouts on one stream, its remaining causes are assumed to belong to another test. */
const MAX_TIMEOUT_COUNT = 2;

/** Delays the messages of one stream until the writes that triggered them have been replayed. */
export class PushScheduler {
  /** For each write id, the tick of the latest replay of it that released a message. */
  readonly #releaseTicks = new Map<string, number>();
  #previousOffsetMs = 0;
  #timeoutCount = 0;

  /** @param startTick the tick at which the stream opened. Earlier writes release no message */
  constructor(
    private readonly store: ProgressStore,
    private readonly cassette: string,
    private readonly startTick: number,
  ) {}

  /** Waits like `wait`, but treats all polls of the queue that `entry` belongs to as one stream. */
  static async waitInQueue(store: ProgressStore, cassette: string, { leaf, response }: Entry): Promise<void> {
    const startTick = await store.update(cassette, (progress) => progress.get('polled', leaf) ?? 0);
    const tick = await new PushScheduler(store, cassette, startTick).wait(response);
    if (tick !== undefined) await store.update(cassette, (progress) => progress.set('polled', leaf, tick));
  }

  /** Resolves when a message may be sent, with the tick of the write that released it. Call it in stream order. */
  async wait({ follows, at }: { readonly follows?: string; readonly at: number }): Promise<number | undefined> {
    const recordedDelayMs = Math.max(at - this.#previousOffsetMs, 0);
    this.#previousOffsetMs = at;
    if (follows === undefined || this.#timeoutCount >= MAX_TIMEOUT_COUNT) return undefined;
    const lastTick = this.#releaseTicks.get(follows) ?? this.startTick;
    const tick = await this.store.waitUntil(this.cassette, recordedDelayMs + WRITE_TIMEOUT_MS, (progress) =>
      progress.get('written', follows)?.findLast((writeTick) => writeTick > lastTick),
    );
    if (tick === undefined) this.#timeoutCount++;
    else this.#releaseTicks.set(follows, tick);
    return tick;
  }
}
