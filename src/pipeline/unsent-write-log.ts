import type { Recordings } from '../selection/recordings.js';
import { listUnsentWrites, type UnsentWrite } from '../selection/unsent-writes.js';

/** A server that is never stopped must not accumulate them without limit. */
const MAX_CASSETTE_COUNT = 1000;

/** Keeps the unsent writes of the tests whose cursors a reset has dropped, for the report at the end of the run. */
export class UnsentWriteLog {
  readonly #writesByCassette = new Map<string, UnsentWrite[]>();

  /** Call this before the cursors of `cassette`, or by default of all cassettes, are dropped. */
  collect(recordings: Recordings, cassette?: string): void {
    for (const name of cassette === undefined ? recordings.progress.listCassettes() : [cassette]) {
      // The result of a retried test is that of its last attempt.
      if (recordings.progress.get(name).hasCursors) this.#writesByCassette.delete(name);
      const writes = listUnsentWrites(recordings, name);
      if (writes.length > 0 && this.#writesByCassette.size < MAX_CASSETTE_COUNT)
        this.#writesByCassette.set(name, writes);
    }
  }

  list(recordings: Recordings): UnsentWrite[] {
    this.collect(recordings);
    return [...this.#writesByCassette.values()].flat();
  }
}
