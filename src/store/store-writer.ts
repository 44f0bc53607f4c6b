import type { KeyedRequest } from '../matching/matcher.js';
import { DirectoryLock } from './directory-lock.js';
import { Amender, type Amendment } from './files/amend.js';
import { Backups, type ReplacedFile } from './files/backups.js';
import { declareGeneratedValues } from './files/generated-values.js';
import type { RecordingFile, RecordingReader } from './files/reader.js';
import type { UsageLog } from './files/usage-log.js';
import { changeLeaf, type LeafChange, type NamingOptions } from './files/writer.js';
import type { SyncedTree } from './index/synced-tree.js';
import { TraceWriter } from './trace-writer.js';

/**
 * `store.writer`: changes recording files under the directory lock, and keeps the index and the usage log consistent.
 */
export class StoreWriter {
  readonly traces: TraceWriter;
  readonly #backups: Backups;
  readonly #amender: Amender;
  #lock: DirectoryLock | undefined;

  /** @param lock `undefined` while the store is read-only */
  constructor(
    private readonly tree: SyncedTree,
    private readonly reader: RecordingReader,
    private readonly usage: UsageLog,
    lock: DirectoryLock | undefined,
  ) {
    this.#backups = new Backups(reader);
    this.#amender = new Amender(reader, usage);
    this.#lock = lock;
    this.traces = new TraceWriter(tree, reader, usage, (action) => this.#lock?.runExclusive(action));
  }

  get isOpen(): boolean {
    return this.#lock !== undefined;
  }

  /** Enables writing. Throws a `UsageError` if the directory is not writable. */
  open(): void {
    this.#lock ??= new DirectoryLock(this.reader.directory.prepareForWriting());
  }

  /**
   * Applies `change` to the leaf of `keyed`. The change is on disk when this returns.
   *
   * @param shouldBackUp whether to copy overwritten files for `restoreBackups`
   * @returns the name of the file that receives the leaf's new exchanges
   */
  changeLeaf(keyed: KeyedRequest, change: LeafChange, naming?: NamingOptions, shouldBackUp = false): string {
    if (!this.#lock) throw new Error('The store was opened for reading only');
    const { leaf } = keyed;
    const previousFiles = this.tree.unindexedWrites.getFiles(leaf) ?? this.#listIndexedFiles(leaf);
    const beforeOverwrite = shouldBackUp ? (file: RecordingFile) => this.#backups.add(file) : undefined;
    const { targetName, changedNames } = this.#lock.runExclusive(() =>
      changeLeaf(this.reader, keyed, previousFiles, change, naming, beforeOverwrite),
    );
    for (const name of changedNames) this.#backups.trackWrite(name, leaf);
    this.tree.unindexedWrites.track(leaf, previousFiles, changedNames);
    for (const name of [targetName, ...previousFiles]) this.usage.add(name);
    return targetName;
  }

  /** Applies `amendment` to the exchanges in `files`, and erases their previous content from the index. */
  amendFiles(files: Iterable<string>, amendment: Amendment): void {
    this.traces.amendDrafts([...files], amendment);
    this.tree.syncPendingChanges();
    const names = this.#lock?.runExclusive(() => this.#amender.amend(files, amendment)) ?? [];
    this.tree.sync(names);
    this.tree.query((tree) => tree.purgeDeletedRows());
  }

  /**
   * Adds values to the `generated` list of each file that contains them, and removes them from that file's name. It
   * opens the writer if necessary.
   *
   * @returns the new names of the changed files
   */
  declareGeneratedValues(values: readonly string[]): string[] {
    this.open();
    const newNames =
      this.#lock?.runExclusive(() => declareGeneratedValues(this.reader, values)) ?? new Map<string, string>();
    this.usage.rename(newNames);
    this.tree.sync(['']);
    return [...newNames.values()];
  }

  /** Restores the backups that `shouldRestore` selects, and returns the names of the restored files. */
  restoreBackups(shouldRestore: (file: ReplacedFile) => boolean): string[] {
    const names = this.#lock?.runExclusive(() => this.#backups.restore(shouldRestore)) ?? [];
    if (names.length > 0) this.tree.sync(names);
    return names;
  }

  discardBackups(): void {
    this.#backups.discard();
  }

  close(): void {
    this.#lock?.close();
  }

  #listIndexedFiles(leaf: string): string[] {
    this.tree.syncPendingChanges(leaf);
    return [
      ...new Set(this.tree.cache.getLeaf(leaf)?.entries.flatMap(({ file, isInTrace }) => (isInTrace ? [] : file))),
    ];
  }
}
