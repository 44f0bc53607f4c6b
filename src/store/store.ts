import type { Limits } from '../exchange/limits.js';
import type { FileDescriptor } from '../exchange/protobuf/descriptor-json.js';
import type { Matcher } from '../matching/matcher.js';
import { DirectoryLock } from './directory-lock.js';
import { Directory, type FileLayout } from './files/directory.js';
import { RecordingReader } from './files/reader.js';
import { UsageLog } from './files/usage-log.js';
import type { IndexObserver } from './index/indexing/indexer.js';
import { prepareDatabasePath } from './index/rebuildable-tree.js';
import { SyncedTree } from './index/synced-tree.js';
import { LeafIndex } from './leaf-index.js';
import { StoreStatus } from './store-status.js';
import { StoreWriter } from './store-writer.js';
import { TraceIndex } from './trace-index.js';
import { updateUpstreamList } from './files/upstream-list.js';
import { listUpstreamNames } from './index/upstream-column.js';

export type { Leaf } from './index/cache/tree-cache.js';

export interface StoreOptions {
  readonly dir: string;
  readonly matcher: Matcher;
  readonly limits: Limits;
  readonly layout?: FileLayout;
  /** The configured gRPC schema. */
  readonly descriptors?: readonly FileDescriptor[];
  readonly writable: boolean;
  readonly resolvesConflicts?: boolean;
  readonly observer: IndexObserver;
}

/** An open recordings directory and its index. `Store` owns their life cycle, and its collaborators read and write. */
export class Store {
  readonly directory: Directory;
  readonly usage: UsageLog;
  readonly index: LeafIndex;
  readonly traces: TraceIndex;
  readonly status: StoreStatus;
  readonly writer: StoreWriter;
  readonly #reader: RecordingReader;
  readonly #tree: SyncedTree;

  constructor({
    dir,
    matcher,
    limits,
    layout,
    descriptors,
    writable,
    resolvesConflicts = false,
    observer,
  }: StoreOptions) {
    const directory = new Directory(dir, layout);
    const usage = new UsageLog(directory);
    const { exists } = directory;
    // Write access is checked before indexing, which can take seconds.
    const lock = writable ? new DirectoryLock(directory.prepareForWriting()) : undefined;
    const reader = new RecordingReader(directory, matcher, limits, descriptors);
    reader.resolvesConflicts = resolvesConflicts;
    // A read-only store does not create a missing directory.
    const databasePath = exists || writable ? prepareDatabasePath(reader) : undefined;
    const tree = new SyncedTree(reader, databasePath, observer);

    this.directory = directory;
    this.usage = usage;
    this.index = new LeafIndex(tree, reader, usage);
    this.traces = new TraceIndex(tree, reader, this.index);
    this.status = new StoreStatus(tree, reader, usage);
    this.writer = new StoreWriter(tree, reader, usage, lock);
    this.#reader = reader;
    this.#tree = tree;
  }

  get isWritable(): boolean {
    return this.writer.isOpen;
  }

  makeWritable(): void {
    this.writer.open();
  }

  /**
   * While enabled, a file with conflict markers is read as one of its versions, and the next write removes the markers.
   */
  setResolvesConflicts(isEnabled: boolean): void {
    if (isEnabled === this.#reader.resolvesConflicts) return;
    this.#reader.resolvesConflicts = isEnabled;
    this.refresh();
  }

  /** Checks every file for changes immediately, without waiting for the watcher. */
  refresh(): void {
    this.#tree.sync(['']);
  }

  /** In a writable store, lists those of `names` that no recording has, so that replay opens their ports too. */
  saveUpstreamNames(names: readonly string[]): void {
    if (!this.isWritable || names.length === 0) return;
    this.#tree.syncPendingChanges();
    updateUpstreamList(this.directory, names, this.#tree.query(listUpstreamNames));
  }

  close(): void {
    this.usage.save();
    this.#tree.close();
    this.writer.close();
  }
}
