import type { KeyedRequest } from '../../../matching/matcher.js';
import { BoundedCache } from '../../bounded-cache.js';
import { BodyFiles } from '../../files/body-files.js';
import type { Entry } from '../../files/entry.js';
import { listFileReferences } from '../../files/format/stored-body.js';
import type { RecordingReader } from '../../files/reader.js';
import { NeighbourIndex } from '../neighbour-index.js';
import type { RebuildableTree } from '../rebuildable-tree.js';
import type { LeafRow, SqliteTree } from '../sqlite-tree.js';
import { DiskCache } from './disk-cache.js';
import { unpackLeaf } from './packed-leaf.js';
import { RowReader } from './row-reader.js';

const LEAF_CACHE_BYTES = 22_000_000;
const QUERY_CACHE_BYTES = 8_000_000;
/** The estimated heap size of a cache entry, without its key and its items. */
const ENTRY_OVERHEAD_BYTES = 200;
/** The estimated heap size of a row object in a query result. */
const ROW_BYTES = 400;
const MAX_ABSENT_LEAVES = 64;

export interface Leaf {
  readonly id: string;
  /** The leaf's exchanges, in replay order. */
  readonly entries: readonly Entry[];
  /** Whether its files are in the usage log already, which saves each later replay a lookup in that large set. */
  isUsed: boolean;
}

/** Caches leaves and query results. It must be cleared whenever the tree changes. */
export class TreeCache {
  readonly #leaves = new BoundedCache<Leaf>(LEAF_CACHE_BYTES);
  /** The packed leaves that `#leaves` has no room for. */
  readonly #diskCache = new DiskCache();
  /** Recent ids without a leaf. Saving a new request looks up its id several times. */
  readonly #absentLeaves = new BoundedCache<true>(MAX_ABSENT_LEAVES);
  readonly #queryResults = new BoundedCache<readonly unknown[]>(QUERY_CACHE_BYTES);
  /** Keyed by the bare write id: every replayed write reads it, and a prefixed key would be hashed on each lookup. */
  readonly #causes = new BoundedCache<boolean>(QUERY_CACHE_BYTES);
  #hasCauses: boolean | undefined;
  #hasTraces: boolean | undefined;
  readonly #rowReader: RowReader;
  /** Keyed by tree, because a neighbour index is a temporary table that a rebuild of the database discards. */
  readonly #neighbourIndexes = new WeakMap<SqliteTree, NeighbourIndex>();

  constructor(
    private readonly tree: RebuildableTree,
    private readonly reader: RecordingReader,
  ) {
    this.#rowReader = new RowReader(reader);
  }

  get hasTraces(): boolean {
    this.#hasTraces ??= this.tree.query((tree) => !tree.traces.isEmpty);
    return this.#hasTraces;
  }

  get hasCauses(): boolean {
    this.#hasCauses ??= this.tree.query((tree) => tree.hasCauses);
    return this.#hasCauses;
  }

  getLeaf(id: string): Leaf | undefined {
    return this.#leaves.get(id) ?? this.#loadLeaf(id);
  }

  /**
   * Caches the result of `runQuery` under `key`. Returns the same array while it is cached, so callers can key on it.
   */
  query<T>(key: string, runQuery: (tree: SqliteTree) => T[]): readonly T[] {
    const cachedResult = this.#queryResults.get(key);
    if (cachedResult) return cachedResult as readonly T[];
    const result = this.#read(runQuery);
    let size = key.length + ENTRY_OVERHEAD_BYTES;
    for (const item of result) size += typeof item === 'string' ? item.length : ROW_BYTES;
    this.#queryResults.trySet(key, result, size);
    return result;
  }

  isCause(writeId: string): boolean {
    let isCause = this.#causes.get(writeId);
    if (isCause === undefined) {
      isCause = this.#read((tree) => tree.isCause(writeId));
      this.#causes.trySet(writeId, isCause, writeId.length + ENTRY_OVERHEAD_BYTES);
    }
    return isCause;
  }

  /** Returns the ids of a few leaves that are similar to `keyed`. */
  findNeighbours(keyed: KeyedRequest): readonly string[] {
    const readRequest = (row: LeafRow): KeyedRequest | undefined => {
      const [firstEntry] = this.#rowReader.readEntries(row);
      return firstEntry && this.reader.toKeyedRequest(firstEntry);
    };
    return this.#read((tree) => {
      const neighbourIndex = this.#neighbourIndexes.get(tree) ?? new NeighbourIndex(tree, readRequest);
      this.#neighbourIndexes.set(tree, neighbourIndex);
      return neighbourIndex.find(keyed);
    });
  }

  clear(): void {
    this.#leaves.clear();
    this.#diskCache.clear();
    this.#absentLeaves.clear();
    this.#queryResults.clear();
    this.#causes.clear();
    this.#hasCauses = undefined;
    this.#hasTraces = undefined;
    this.#rowReader.clear();
  }

  #read<T>(runQuery: (tree: SqliteTree) => T): T {
    return this.tree.query((tree) => {
      tree.shareReadLock();
      return runQuery(tree);
    });
  }

  #loadLeaf(id: string): Leaf | undefined {
    const { isFull } = this.#leaves;
    const bytes = (isFull ? this.#diskCache.get(id) : undefined) ?? this.#packLeaf(id, isFull);
    if (!bytes) return undefined;
    const entries = unpackLeaf(id, bytes, this.reader);
    let size = id.length + bytes.length;
    if (!isFull) {
      for (const entry of entries) {
        entry.isCached = true;
        for (const reference of listFileReferences(entry.stored.response.body))
          size += new BodyFiles(this.reader.directory, entry.file).getMemorySize(reference);
      }
    }
    const leaf = { id, entries, isUsed: false };
    this.#leaves.trySet(id, leaf, size);
    return leaf;
  }

  #packLeaf(id: string, isMemoryFull: boolean): Buffer | undefined {
    if (this.#absentLeaves.get(id)) return undefined;
    const rows = this.#read((tree) => tree.getRows(id));
    if (rows.length === 0) this.#absentLeaves.set(id, true);
    // A leaf that stays in memory gets an unpooled buffer, because a slice of Node's pool would retain the whole pool.
    const bytes = this.#rowReader.pack(rows, (size) =>
      isMemoryFull ? Buffer.allocUnsafe(size) : Buffer.allocUnsafeSlow(size),
    );
    if (bytes && isMemoryFull) this.#diskCache.trySet(id, bytes);
    return bytes;
  }
}
