import { type FSWatcher, watch } from 'node:fs';
import { join } from 'node:path';
import { FilePoller, getDirectoryIdentity, SETTLE_DELAY_MS } from './file-poller.js';

const POLL_INTERVAL_MS = 1000;
/**
 * Scans start at least this many times their duration apart, so that polling a large directory cannot starve requests.
 */
const POLL_BACKOFF_FACTOR = 10;

/**
 * Collects the names of the files that change below `root`. Each subdirectory has its own watch, because a recursive
 * watch in Node 20 on Linux uses an inotify watch for every file.
 */
export class DirectoryWatcher {
  readonly #watchers = new Map<string, FSWatcher>();
  readonly #changedNames = new Set<string>();
  readonly #poller = new FilePoller(POLL_INTERVAL_MS);
  #batchTimer: NodeJS.Timeout | undefined;
  /** The directories whose watch failed, and which are polled instead. */
  readonly #unwatchedDirectories = new Set<string>();
  #nextPollTime = 0;

  constructor(
    private readonly root: string,
    private readonly shouldIgnore: (name: string) => boolean,
    private readonly onChanges: () => void,
  ) {
    this.#pollRoot();
  }

  get hasChanges(): boolean {
    return this.#changedNames.size > 0;
  }

  /** Returns the files and directories that have changed since the last call. An empty name stands for `root`. */
  takeChanges(): string[] {
    const names = this.#changedNames.has('') ? [''] : [...this.#changedNames];
    this.#changedNames.clear();
    return names;
  }

  add(directory: string): void {
    this.#watchers.get(directory)?.close();
    try {
      const watcher = watch(join(this.root, directory), { persistent: false }, (_, name) => {
        if (name?.startsWith('.')) return;
        this.#trackChange(name ? `${directory}${directory && '/'}${name}` : directory);
      });
      watcher.on('error', () => this.#markUnwatched(directory));
      this.#watchers.set(directory, watcher);
    } catch {
      this.#markUnwatched(directory);
    }
  }

  close(): void {
    this.#poller.close();
    clearTimeout(this.#batchTimer);
    for (const watcher of this.#watchers.values()) watcher.close();
  }

  /** Polling covers what watches cannot: `root` being created or replaced, and the system's limit on watches. */
  #pollRoot(): void {
    this.#poller.onNextChange(
      () => getDirectoryIdentity(this.root),
      (hasNewIdentity) => {
        this.#pollRoot();
        if (hasNewIdentity) this.#trackChange('');
        else if (performance.now() >= this.#nextPollTime) this.#pollUnwatchedDirectories();
        if (this.#unwatchedDirectories.size > 0) this.#poller.markChanged();
      },
    );
  }

  #markUnwatched(directory: string): void {
    this.#unwatchedDirectories.add(directory);
    this.#poller.markChanged();
  }

  /**
   * The scan in `onChanges` calls `add` for each directory, which marks it as unwatched again if the watch still fails.
   */
  #pollUnwatchedDirectories(): void {
    const startTime = performance.now();
    for (const directory of this.#unwatchedDirectories) this.#changedNames.add(directory);
    this.#unwatchedDirectories.clear();
    this.onChanges();
    this.#nextPollTime = startTime + POLL_BACKOFF_FACTOR * (performance.now() - startTime);
  }

  #trackChange(name: string): void {
    if (this.shouldIgnore(name)) return;
    this.#changedNames.add(name);
    this.#batchTimer ??= setTimeout(() => {
      this.#batchTimer = undefined;
      this.onChanges();
    }, SETTLE_DELAY_MS).unref();
  }
}
