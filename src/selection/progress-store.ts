import { randomUUID } from 'node:crypto';
import { getParentCassette, getCassetteChain } from '../exchange/cassette.js';
import type { State } from '../state/state.js';
import { Progress, type ProgressChange } from './progress.js';

/** The value is the log's name, which changes at a reset, and the index of its first retained entry. */
const LOG_HEAD_KEY = 'replay';
/** How many log entries are retained for replicas that lag behind. */
const RETAINED_ENTRY_COUNT = 100_000;
const TRIM_BATCH_SIZE = 1000;
/** How often `waitUntil` reads a shared log. */
const POLL_INTERVAL_MS = 25;

interface LogPosition {
  name: string;
  next: number;
}

/**
 * The replay progress of each cassette. Replicas share it as a log of changes: each applies a change to its local
 * copy, appends it by compare-and-swap, and undoes and retries it if another replica appended first.
 */
export class ProgressStore {
  readonly #unnamed = new Progress();
  readonly #named = new Map<string, Progress>();
  /** The instances that a nested cassette's progress refers to. */
  readonly #parents = new WeakSet<Progress>();
  readonly #logPositions = new Map<string, LogPosition>();
  readonly #queues = new Map<string, Promise<unknown>>();
  readonly #waiters = new Set<() => void>();

  constructor(private readonly state: State) {}

  get(cassette: string): Progress {
    let progress = cassette ? this.#named.get(cassette) : this.#unnamed;
    if (!progress) {
      const parent = this.get(getParentCassette(cassette));
      progress = new Progress(parent);
      this.#named.set(cassette, progress);
      this.#parents.add(parent);
    }
    return progress;
  }

  /** Returns the cassettes that have progress in this process. */
  listCassettes(): string[] {
    return ['', ...this.#named.keys()];
  }

  /** Applies `change` atomically. It may be retried, so it must have no effect outside `progress`. */
  update<T>(cassette: string, change: (progress: Progress) => T): T | Promise<T> {
    if (!this.state.isShared) return this.updateLocally(cassette, change);
    return this.#enqueue(cassette, async () => {
      await Promise.all(
        getCassetteChain(cassette)
          .slice(1)
          .map((parent) => this.#enqueue(parent, () => this.#readLog(parent))),
      );
      for (;;) {
        const position = await this.#readLog(cassette);
        const progress = this.get(cassette);
        let changes: ProgressChange[] = [];
        const { result, undo } = runTransaction(progress, () => {
          const value = change(progress);
          changes = progress.getChanges();
          return value;
        });
        let isAppended = false;
        try {
          isAppended = changes.length === 0 || (await this.#appendToLog(cassette, position, changes));
        } finally {
          if (!isAppended) progress.apply(undo);
        }
        if (isAppended) return result;
      }
    });
  }

  /** Like `update`, but synchronous and not shared with other replicas, as recording needs. */
  updateLocally<T>(cassette: string, change: (progress: Progress) => T): T {
    const progress = this.get(cassette);
    const { result, undo } = runTransaction(progress, () => change(progress));
    if (undo.length > 0) for (const wake of this.#waiters) wake();
    return result;
  }

  /** Resolves with the first defined result of `read`, or with `undefined` after `timeoutMs`. */
  async waitUntil<T>(
    cassette: string,
    timeoutMs: number,
    read: (progress: Progress) => T | undefined,
  ): Promise<T | undefined> {
    for (const deadline = performance.now() + timeoutMs; ;) {
      let wake = (): void => undefined;
      const woken = new Promise<void>((resolve) => (wake = resolve));
      const remainingMs = deadline - performance.now();
      const timer = setTimeout(
        wake,
        this.state.isShared ? Math.min(remainingMs, POLL_INTERVAL_MS) : remainingMs,
      ).unref();
      this.#waiters.add(wake);
      try {
        const value = await this.update(cassette, read);
        if (value !== undefined || remainingMs <= 0) return value;
        await woken;
      } finally {
        clearTimeout(timer);
        this.#waiters.delete(wake);
      }
    }
  }

  /** Clears the local copy. A shared log is deleted with the rest of the cassette's `State`. */
  reset(cassette?: string): void {
    const progress = cassette ? this.#named.get(cassette) : this.#unnamed;
    progress?.clear();
    if (cassette === undefined) for (const map of [this.#named, this.#logPositions]) map.clear();
    else this.#logPositions.delete(cassette);
    // A long-running server would otherwise keep an instance for every test that it has served.
    if (cassette && progress && !this.#parents.has(progress)) this.#named.delete(cassette);
  }

  #enqueue<T>(cassette: string, change: () => Promise<T>): Promise<T> {
    const result = (this.#queues.get(cassette) ?? Promise.resolve()).then(change);
    const settled: Promise<unknown> = result
      .catch(() => undefined)
      .then(() => this.#queues.get(cassette) === settled && this.#queues.delete(cassette));
    this.#queues.set(cassette, settled);
    return result;
  }

  async #readLog(cassette: string): Promise<LogPosition> {
    for (;;) {
      const position = this.#logPositions.get(cassette) ?? { name: '', next: 0 };
      const [head, entry] = await Promise.all([
        this.state.get(cassette, LOG_HEAD_KEY),
        this.state.get(cassette, `${position.name} ${position.next}`),
      ]);
      const [name = '', firstIndex = 0] = head?.split(' ') ?? [];
      if (name !== position.name) this.get(cassette).clear();
      if (name !== position.name || position.next < Number(firstIndex))
        this.#logPositions.set(cassette, { name, next: Number(firstIndex) });
      else if (entry === undefined) return position;
      else {
        this.get(cassette).apply(JSON.parse(entry) as ProgressChange[]);
        position.next++;
      }
    }
  }

  async #appendToLog(cassette: string, position: LogPosition, changes: readonly ProgressChange[]): Promise<boolean> {
    const { state } = this;
    if (!position.name) {
      await state.compareAndSwap(cassette, LOG_HEAD_KEY, undefined, `${randomUUID()} 0`);
      return false;
    }
    if (
      !(await state.compareAndSwap(cassette, `${position.name} ${position.next}`, undefined, JSON.stringify(changes)))
    )
      return false;
    const firstIndex = ++position.next - RETAINED_ENTRY_COUNT;
    if (firstIndex > 0 && firstIndex % TRIM_BATCH_SIZE === 0) await this.#trimLog(cassette, position.name, firstIndex);
    return true;
  }

  /** Deletes the batch of entries before `firstIndex`, unless another replica has done so. */
  async #trimLog(cassette: string, logName: string, firstIndex: number): Promise<void> {
    const { state } = this;
    const previousHead = `${logName} ${firstIndex - TRIM_BATCH_SIZE}`;
    if (!(await state.compareAndSwap(cassette, LOG_HEAD_KEY, previousHead, `${logName} ${firstIndex}`))) return;
    const keys = Array.from({ length: TRIM_BATCH_SIZE }, (_, offset) => `${logName} ${firstIndex - 1 - offset}`);
    await Promise.all(
      keys.map(async (key) => state.compareAndSwap(cassette, key, await state.get(cassette, key), undefined)),
    );
  }
}

/** Runs `change`, and returns its result with the changes that undo it. If it throws, `progress` is rolled back. */
function runTransaction<T>(progress: Progress, change: () => T): { result: T; undo: ProgressChange[] } {
  try {
    return { result: change(), undo: progress.commit() };
  } catch (error) {
    progress.rollback();
    throw error;
  }
}
