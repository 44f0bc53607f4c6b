import { JournalRingBuffer } from './journal-ring-buffer.js';
import type { StoredRecord, DeferredChunk, Retention, StateScope, State } from './state.js';

const RESOLVED = Promise.resolve();
/** Caps `#resetTimes`. A reset time matters only to requests in flight, and few of those outlast this many resets. */
const MAX_RESETS = 10_000;

/** The `State` of a single process. */
export class MemoryState implements State {
  readonly isShared = false;
  readonly #scopes = new Map<StateScope, Map<string, string>>();
  readonly #journal: JournalRingBuffer;
  /** The time of each cassette's last reset, oldest first. The key `undefined` is a reset of all cassettes. */
  readonly #resetTimes = new Map<string | undefined, number>();

  constructor(private readonly retention: Retention = { maxBytes: 0, maxAgeMs: 0 }) {
    this.#journal = new JournalRingBuffer(retention);
  }

  getAndIncrement(scope: StateScope, name: string, limit = Infinity): Promise<number> {
    const previousCount = Number(this.#get(scope, name) ?? 0);
    if (previousCount < limit) this.#set(scope, name, String(previousCount + 1));
    return Promise.resolve(previousCount);
  }

  get(scope: StateScope, name: string): Promise<string | undefined> {
    return Promise.resolve(this.#get(scope, name));
  }

  getAll(scope: StateScope): Promise<ReadonlyMap<string, string>> {
    return Promise.resolve(new Map(this.#scopes.get(scope)));
  }

  compareAndSwap(
    scope: StateScope,
    name: string,
    expected: string | undefined,
    value: string | undefined,
  ): Promise<boolean> {
    const isExpected = this.#get(scope, name) === expected;
    if (isExpected) this.#set(scope, name, value);
    return Promise.resolve(isExpected);
  }

  reset(cassette?: string): Promise<void> {
    for (const scope of cassette === undefined ? this.#scopes.keys() : [cassette])
      if (scope !== null) this.#scopes.delete(scope);
    const now = performance.now();
    this.#evictResetTimes(now);
    // Deleting first moves the key to the end of the insertion order.
    this.#resetTimes.delete(cassette);
    this.#resetTimes.set(cassette, now);
    return RESOLVED;
  }

  append(
    cassette: string,
    chunks: readonly (string | Buffer)[],
    deferredChunk?: DeferredChunk,
    ageMs = 0,
  ): Promise<void> {
    const resetTime = Math.max(this.#resetTimes.get(undefined) ?? 0, this.#resetTimes.get(cassette) ?? 0);
    if (resetTime === 0 || performance.now() - ageMs >= resetTime)
      this.#journal.append(cassette, chunks, deferredChunk);
    return RESOLVED;
  }

  read(cassette: string | undefined, afterId: number): Promise<StoredRecord[]> {
    return Promise.resolve(this.#journal.read(cassette, afterId));
  }

  getLastId(): Promise<number> {
    return Promise.resolve(this.#journal.lastId);
  }

  drop(cassette: string | undefined, ids?: readonly number[]): Promise<void> {
    this.#journal.drop(cassette, ids);
    return RESOLVED;
  }

  close(): Promise<void> {
    return RESOLVED;
  }

  #evictResetTimes(now: number): void {
    for (const [cassette, time] of this.#resetTimes) {
      if (time > now - this.retention.maxAgeMs && this.#resetTimes.size < MAX_RESETS) break;
      this.#resetTimes.delete(cassette);
    }
  }

  #get(scope: StateScope, name: string): string | undefined {
    return this.#scopes.get(scope)?.get(name);
  }

  #set(scope: StateScope, name: string, value: string | undefined): void {
    const values = this.#scopes.get(scope) ?? new Map<string, string>();
    if (value === undefined) values.delete(name);
    else this.#scopes.set(scope, values.set(name, value));
  }
}
