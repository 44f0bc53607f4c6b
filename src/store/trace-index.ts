import { EDGE_END, toEdge } from '../matching/tree/path.js';
import type { Entry } from './files/entry.js';
import type { RecordingReader } from './files/reader.js';
import type { SyncedTree } from './index/synced-tree.js';
import type { TraceFileRow } from './index/trace-table.js';
import type { LeafIndex } from './leaf-index.js';

/**
 * `store.traces`: finds the recordings whose requests match more than their literal text, because they contain
 * variables or secrets. `hasAny`, `listFiles` and `listSecretPatterns` do not force this process's writes to be indexed.
 */
export class TraceIndex {
  constructor(
    private readonly tree: SyncedTree,
    private readonly reader: RecordingReader,
    private readonly index: LeafIndex,
  ) {}

  /** Whether there is any trace, or any leaf that may contain a variable. */
  get hasAny(): boolean {
    this.tree.syncExternalChanges();
    return this.tree.cache.hasTraces;
  }

  /** Returns the same array until the index changes. */
  listFiles(cassette: string): readonly TraceFileRow[] {
    return this.tree.cache.query(`traces ${cassette}`, (tree) => tree.traces.listFiles(cassette));
  }

  /** Whether a cassette that is nested in `cassette` has the trace of a test. */
  hasNestedTests(cassette: string): boolean {
    return this.tree.query((tree) => tree.traces.hasNestedTests(cassette));
  }

  /** Returns the entries of `file` in its order, or none if it has become unreadable, which the indexer reports. */
  readEntries(file: string): Entry[] {
    try {
      const { leaves } = this.reader.read(file);
      const entries = [...leaves].flatMap(([leaf, leafEntries]) => leafEntries.map((entry) => entry.inLeaf(leaf)));
      return entries.sort((a, b) => a.index - b.index);
    } catch {
      return [];
    }
  }

  /** Returns the entries of `cassette` that are not in a trace file. */
  listLeafEntries(cassette: string): Entry[] {
    return this.index.listLeavesBelow(toEdge(cassette) + EDGE_END, -1).flatMap((id) => this.index.getLeafEntries(id));
  }

  /** Returns the distinct patterns of redacted fields among the recorded requests of `group`. */
  listSecretPatterns(group: string): readonly string[] {
    return this.tree.cache.query(`secrets ${group}`, (tree) => tree.secretSlots.listPatterns(group));
  }
}
