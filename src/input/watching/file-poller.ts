import { type Stats, statSync } from 'node:fs';

/** The delay from a change to its report, in which an editor or git can finish writing the file. */
export const SETTLE_DELAY_MS = 50;
const DEFAULT_INTERVAL_MS = 200;
/** Idle polls are at least this many times their duration apart, so they take 1% of the time for any number of files. */
const IDLE_BACKOFF_FACTOR = 100;

/**
 * Detects changes to files by polling a fingerprint. Unlike `fs.watch`, this works with paths that do not exist yet,
 * with editors that replace files, and with directories mounted into a container. It never keeps the process alive.
 */
export class FilePoller {
  #timer: NodeJS.Timeout | undefined;
  #isClosed = false;
  #isChangePending = false;

  constructor(private readonly intervalMs = DEFAULT_INTERVAL_MS) {}

  /**
   * Calls `listener` once, after the result of `getFingerprint` has changed or `markChanged` has been called.
   *
   * @param listener receives whether the fingerprint has changed
   */
  onNextChange(getFingerprint: () => string, listener: (hasNewFingerprint: boolean) => void): void {
    let previousFingerprint = getFingerprint();
    let hasNewFingerprint = false;
    this.#isChangePending = false;
    const pollFingerprint = (): void => {
      const startTime = performance.now();
      const fingerprint = getFingerprint();
      if (fingerprint !== previousFingerprint) {
        // An editor may save in several writes, so a change is reported only when two consecutive polls agree.
        previousFingerprint = fingerprint;
        hasNewFingerprint = true;
        this.#schedulePoll(pollFingerprint, SETTLE_DELAY_MS);
      } else if (hasNewFingerprint || this.#isChangePending) {
        listener(hasNewFingerprint);
      } else {
        const backoffMs = IDLE_BACKOFF_FACTOR * (performance.now() - startTime);
        this.#schedulePoll(pollFingerprint, Math.max(this.intervalMs, backoffMs));
      }
    };
    this.#schedulePoll(pollFingerprint, this.intervalMs);
  }

  /** Makes the next poll call the current listener, for a change that the fingerprint does not show. */
  markChanged(): void {
    this.#isChangePending = true;
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#timer);
  }

  #schedulePoll(pollFingerprint: () => void, delayMs: number): void {
    if (!this.#isClosed) this.#timer = setTimeout(pollFingerprint, delayMs).unref();
  }
}

function tryStat(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

/** Returns a fingerprint that changes when `file` is created, modified, replaced or removed. */
export function getFileFingerprint(file: string): string {
  const stats = tryStat(file);
  return stats ? `${stats.ctimeMs} ${stats.size} ${stats.ino}` : '';
}

/** Returns a fingerprint that changes when `directory` is created, replaced or removed, but not with its contents. */
export function getDirectoryIdentity(directory: string): string {
  const stats = tryStat(directory);
  return stats ? `${stats.ino} ${stats.birthtimeMs}` : '';
}

/** Whether the ctime of `file` is after `timeMs`. A ctime more than a second in the future is ignored as clock skew. */
export function hasChangedSince(file: string, timeMs: number): boolean {
  const ctimeMs = tryStat(file)?.ctimeMs ?? -Infinity;
  return ctimeMs > timeMs && ctimeMs <= Date.now() + 1000;
}
