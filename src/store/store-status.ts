import { CONFLICT_MARKER } from './files/format/conflict-markers.js';
import { CONFLICT_FINGERPRINT, type RecordingReader } from './files/reader.js';
import type { UsageLog } from './files/usage-log.js';
import type { SyncedTree } from './index/synced-tree.js';
import { EDGE_END, toEdge } from '../matching/tree/path.js';
import { listUpstreamNames, listUpstreams, type RecordedUpstream } from './index/upstream-column.js';
import { readUpstreamList } from './files/upstream-list.js';

/** `store.status`: facts about the recordings directory as a whole, for notices and reports. */
export class StoreStatus {
  constructor(
    private readonly tree: SyncedTree,
    private readonly reader: RecordingReader,
    private readonly usage: UsageLog,
  ) {}

  /** A number that increases whenever a recording may have changed. */
  get revision(): number {
    this.tree.syncPendingChanges();
    return this.tree.revision;
  }

  get isEmpty(): boolean {
    return this.tree.query((tree) => tree.isEmpty);
  }

  /** Whether the index has a recording in `cassette`. It does not sync. */
  hasRecordings(cassette: string): boolean {
    return this.tree.query((tree) => tree.listLeaves(toEdge(cassette) + EDGE_END, 1).length > 0);
  }

  get hasBrokenFiles(): boolean {
    return this.tree.hasBrokenFiles;
  }

  /** Returns the upstreams that reverse-proxy requests were recorded from. It scans the index. */
  listUpstreams(): RecordedUpstream[] {
    return this.tree.query(listUpstreams);
  }

  /** Returns the names in the recordings, and those of upstreams that received no request while recording. */
  listUpstreamNames(): string[] {
    return [...this.tree.query(listUpstreamNames), ...readUpstreamList(this.reader.directory)];
  }

  /** Whether `file` has conflict markers, if this run resolves conflicts. */
  isConflicted(file: string): boolean {
    const { reader } = this;
    return (
      reader.resolvesConflicts && reader.directory.has(file) && CONFLICT_MARKER.test(reader.directory.read(file).text)
    );
  }

  /** Returns the files that still have conflict markers, if this run resolves conflicts. */
  listConflictedFiles(): string[] {
    if (!this.reader.resolvesConflicts) return [];
    return [...this.#getFingerprints()].flatMap(([file, fingerprint]) =>
      fingerprint === CONFLICT_FINGERPRINT ? file : [],
    );
  }

  /** Returns the files that this run has not used, sorted by name. */
  listUnusedFiles(): string[] {
    return [...this.#getFingerprints().keys()].filter((file) => !this.usage.has(file)).sort();
  }

  #getFingerprints(): Map<string, string> {
    this.tree.syncPendingChanges();
    return this.tree.query((tree) => tree.getFingerprints(''));
  }
}
