import { posix } from 'node:path';
import { groupBy } from '../exchange/group-by.js';
import type { Amendment } from './files/amend.js';
import type { Entry } from './files/entry.js';
import type { StoredExchange, StoredRecording, StoredVariable } from './files/format/types.js';
import type { RecordingReader } from './files/reader.js';
import { TraceDraft } from './files/trace-draft.js';
import type { UsageLog } from './files/usage-log.js';
import { replaceExchanges } from './files/writer.js';
import type { SyncedTree } from './index/synced-tree.js';

/** `store.writer.traces`: writes trace files, and moves exchanges out of the files of leaves. */
export class TraceWriter {
  readonly #openDrafts = new Set<TraceDraft>();

  /** @param runExclusive runs a function under the directory lock */
  constructor(
    private readonly tree: SyncedTree,
    private readonly reader: RecordingReader,
    private readonly usage: UsageLog,
    private readonly runExclusive: (action: () => void) => void,
  ) {}

  openDraft(name: string, kind: StoredRecording['trace'], cassette: string): TraceDraft {
    const draft = new TraceDraft(this.reader, name, kind, cassette);
    this.#openDrafts.add(draft);
    return draft;
  }

  write(draft: TraceDraft, variables: readonly StoredVariable[]): void {
    this.runExclusive(() => draft.write(variables));
    this.#trackChange(draft.name);
    this.usage.add(draft.name);
  }

  /** Call this only if no other draft of the same file will be written, since they share body files. */
  closeDraft(draft: TraceDraft): void {
    this.#openDrafts.delete(draft);
    this.runExclusive(() => draft.close());
  }

  setVariables(name: string, variables: readonly StoredVariable[]): void {
    this.runExclusive(() => {
      const { exchanges, ...metadata } = this.reader.read(name).recording;
      replaceExchanges(this.reader, name, { ...metadata, variables: [...variables], exchanges }, exchanges);
    });
    this.#trackChange(name);
  }

  /** Applies `amendment` to the open drafts of `files`. */
  amendDrafts(files: readonly string[], amendment: Amendment): void {
    for (const draft of this.#openDrafts) if (files.includes(draft.name)) draft.amend(amendment);
  }

  /** Returns `entry` as its file has it, with the user's annotations, which the index drops. */
  readStored({ file, index }: Entry): StoredExchange | undefined {
    return this.reader.readCached(file, 1).recording.exchanges[index];
  }

  /** Removes `entries` from their files, and deletes a file that has no other. Their indexes must be current. */
  removeEntries(entries: readonly Entry[]): void {
    const { reader } = this;
    for (const [name, fileEntries] of groupBy(entries, ({ file }) => file)) {
      const indexes = new Set(fileEntries.map(({ index }) => index));
      this.runExclusive(() => {
        if (!reader.directory.has(name)) return;
        const { recording, original } = reader.read(name);
        const remaining = recording.exchanges.filter((_, index) => !indexes.has(index));
        replaceExchanges(reader, name, { ...recording, exchanges: original.exchanges }, remaining);
        if (remaining.length === 0) reader.directory.removeIfEmpty(posix.dirname(name));
      });
      this.#trackChange(name);
    }
  }

  /** Indexes the changes, so that later lookups see them. */
  sync(): void {
    this.tree.syncPendingChanges();
  }

  #trackChange(name: string): void {
    this.tree.unindexedWrites.track(name, [], [name]);
  }
}
