import type { KeyedRequest } from '../matching/matcher.js';
import type { Candidate } from '../matching/miss/explain.js';
import { searchTree } from '../matching/tree/search.js';
import type { Entry } from './files/entry.js';
import type { RecordingReader } from './files/reader.js';
import type { UsageLog } from './files/usage-log.js';
import type { Leaf } from './index/cache/tree-cache.js';
import type { SqliteTree } from './index/sqlite-tree.js';
import type { SyncedTree } from './index/synced-tree.js';

/** `store.index`: looks up leaves and their entries, by request or by id. */
export class LeafIndex {
  constructor(
    private readonly tree: SyncedTree,
    private readonly reader: RecordingReader,
    private readonly usage: UsageLog,
  ) {}

  /** Returns the leaf with the id of `keyed`, or else the best match that the tree search finds. */
  findLeaf(keyed: KeyedRequest, upstreamOrigin?: string): Leaf | undefined {
    const exactLeaf = this.getLeaf(keyed.leaf);
    if (exactLeaf) return exactLeaf;
    const [id] = this.#queryIds(`best ${upstreamOrigin ?? ''} ${keyed.leaf}`, (tree) => {
      const [bestId] = searchTree(tree, keyed, upstreamOrigin);
      return bestId === undefined ? [] : [bestId];
    });
    return id === undefined ? undefined : this.getLeaf(id);
  }

  /** Returns the ids of all the nodes that match `keyed`, best first. A conversation's leaves are below them. */
  findMatchingNodes(keyed: KeyedRequest, upstreamOrigin?: string): readonly string[] {
    return this.#queryIds(`matches ${upstreamOrigin ?? ''} ${keyed.leaf}`, (tree) => [
      ...searchTree(tree, keyed, upstreamOrigin),
    ]);
  }

  /**
   * Returns a few recordings that are similar to a missed request.
   *
   * @param knownLeaves the ids of leaves that the caller has already found to be similar
   */
  findNearest(keyed: KeyedRequest, knownLeaves: readonly string[] = []): Candidate[] {
    const ids = new Set([...knownLeaves, ...this.tree.cache.findNeighbours(keyed)]);
    const entries = [...ids].flatMap((id) => this.getLeaf(id)?.entries[0] ?? []);
    return entries.map((entry) => ({
      file: this.reader.directory.formatPath(entry.file),
      keyedRequest: this.reader.toKeyedRequest(entry),
    }));
  }

  getLeaf(id: string): Leaf | undefined {
    this.tree.syncPendingChanges(id);
    return this.tree.cache.getLeaf(id);
  }

  /** Returns the entries of a leaf that are in its own files, and not in a trace. */
  getLeafEntries(id: string): readonly Entry[] {
    const entries = this.getLeaf(id)?.entries ?? [];
    return entries.some(({ isInTrace }) => isInTrace) ? entries.filter(({ isInTrace }) => !isInTrace) : entries;
  }

  /** Returns the ids of the first `limit` leaves below `node`. A negative `limit` returns all of them. */
  listLeavesBelow(node: string, limit: number): readonly string[] {
    return this.#queryIds(`${limit} ${node}`, (tree) => tree.listLeaves(node, limit));
  }

  /** Returns up to `limit` leaf ids that contain `text`, from any cassette. */
  listLeavesContaining(text: string, limit: number): readonly string[] {
    return this.#queryIds(`containing ${limit} ${text}`, (tree) => tree.listLeavesContaining(text, limit));
  }

  listProvisionalLeaves(): readonly string[] {
    return this.#queryIds('provisional', (tree) => tree.listProvisionalLeaves());
  }

  /** Returns every exchange, ordered by leaf id. */
  listAllEntries(): Entry[] {
    return this.listLeavesBelow('', -1).flatMap((id) => this.getLeaf(id)?.entries ?? []);
  }

  /**
   * Whether the selection of some response depends on the write `writeId`, or by default on any write. It does not
   * sync.
   */
  isCause(writeId?: string): boolean {
    const { cache } = this.tree;
    return cache.hasCauses && (writeId === undefined || cache.isCause(writeId));
  }

  /** Logs every file of a replayed entry's leaf as used, so that `wsrec prune` keeps the whole sequence. */
  markUsed(entry: Entry, leaf = this.getLeaf(entry.leaf)): void {
    if (entry.isInTrace) this.usage.add(entry.file);
    if (!leaf || leaf.isUsed) return;
    for (const { file, isInTrace } of leaf.entries) if (!isInTrace) this.usage.add(file);
    leaf.isUsed = true;
  }

  #queryIds(cacheKey: string, runQuery: (tree: SqliteTree) => string[]): readonly string[] {
    this.tree.syncPendingChanges();
    return this.tree.cache.query(cacheKey, runQuery);
  }
}
