import { getErrorMessage } from '../../exchange/errors.js';
import { DirectoryWatcher } from '../../input/watching/directory-watcher.js';
import type { RecordingReader } from '../files/reader.js';
import { TreeCache } from './cache/tree-cache.js';
import { Indexer, type IndexObserver } from './indexing/indexer.js';
import { UnindexedWrites } from './indexing/unindexed-writes.js';
import { RebuildableTree } from './rebuildable-tree.js';
import type { SqliteTree } from './sqlite-tree.js';

/** Keeps the tree and its cache consistent with the recording files. The store's collaborators share one instance. */
export class SyncedTree {
  readonly cache: TreeCache;
  readonly unindexedWrites = new UnindexedWrites();
  readonly #tree: RebuildableTree;
  readonly #indexer: Indexer;
  readonly #watcher: DirectoryWatcher;
  #revision = 0;

  /** @param databasePath `undefined` for a temporary database */
  constructor(
    private readonly reader: RecordingReader,
    databasePath: string | undefined,
    private readonly observer: IndexObserver,
  ) {
    this.#watcher = new DirectoryWatcher(
      reader.directory.root,
      (name) => this.unindexedWrites.has(name),
      () => this.#warnOnError(() => this.syncExternalChanges()),
    );
    this.#indexer = new Indexer(reader, observer, (directory) => this.#watcher.add(directory));
    this.#tree = new RebuildableTree(databasePath, (tree) => this.#indexer.sync(tree, ['']));
    this.cache = new TreeCache(this.#tree, reader);
  }

  /** The number of syncs since the initial one. */
  get revision(): number {
    return this.#revision;
  }

  get hasBrokenFiles(): boolean {
    return this.#indexer.hasBrokenFiles;
  }

  /** Queries the database directly, without syncing or caching. */
  query<T>(runQuery: (tree: SqliteTree) => T): T {
    return this.#tree.query(runQuery);
  }

  /** Indexes the files and directories in `names`. An empty name stands for the root. */
  sync(names: readonly string[]): void {
    this.#revision++;
    this.cache.clear();
    this.#tree.query((tree) => this.#indexer.sync(tree, names));
  }

  /** Indexes the changes that the watcher has reported. */
  syncExternalChanges(): void {
    if (this.#watcher.hasChanges) this.sync(this.#watcher.takeChanges());
  }

  /**
   * Indexes external changes, and this process's own writes if the next read may depend on them.
   *
   * @param leaf the only leaf that the caller is about to read; by default it may read any
   */
  syncPendingChanges(leaf?: string): void {
    this.syncExternalChanges();
    const files = this.unindexedWrites.takeFiles(leaf);
    if (files) this.sync(files);
  }

  close(): void {
    this.#warnOnError(() => this.syncPendingChanges());
    this.#watcher.close();
    this.cache.clear();
    this.#tree.close();
  }

  /** For indexing that no request waits for. A failure is only a warning, because the next launch indexes the files. */
  #warnOnError(action: () => void): void {
    try {
      action();
    } catch (error) {
      this.observer.warn(`Can't index ${this.reader.directory.name}: ${getErrorMessage(error)}`);
    }
  }
}
