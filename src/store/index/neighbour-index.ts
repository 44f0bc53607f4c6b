import type { KeyedRequest } from '../../matching/matcher.js';
import { extractFeatures } from '../../matching/miss/features.js';
import { ABSENT, EDGE_END, getOperationNode, getRequestNode, RANGE_END } from '../../matching/tree/path.js';
import { LIMIT_CLAUSE } from './database.js';
import type { LeafRow, SqliteTree } from './sqlite-tree.js';

/** A feature that this many rows share says little about which recording was intended. */
const COMMON_FEATURE_ROWS = 200;
const COMMON_FEATURE_SCORE = 0.01;
const MAX_LEAVES_PER_OPERATION = 3;
/** How many operations are sampled on each side of one that has no recordings. */
const ADJACENT_OPERATION_COUNT = 4;

interface IndexedOperation {
  /** The prefix of the operation's keys in the `features` table. */
  readonly id: number;
  /** The id of the newest leaf row when the operation was last indexed. */
  lastRowId: number;
}

/**
 * Finds a few leaves that are similar to a missed request, without reading every leaf. Within an operation, an inverted
 * index from features to rows ranks the leaves that share the request's rarest features. That index is built on the
 * operation's first miss, because most runs have none.
 */
export class NeighbourIndex {
  readonly #operations = new Map<string, IndexedOperation>();

  constructor(
    private readonly tree: SqliteTree,
    private readonly readRequest: (row: LeafRow) => KeyedRequest | undefined,
  ) {
    tree.database.exec(
      'CREATE TEMP TABLE features (feature TEXT, row INTEGER, PRIMARY KEY (feature, row)) WITHOUT ROWID',
    );
  }

  /** Returns leaf ids, best first. The last may be the same request in another cassette. */
  find(keyed: KeyedRequest): string[] {
    const leaves = new Set(this.#findNearestLeaves(keyed));
    const sameRequestLeaf = this.tree.findLeafInAnyCassette(getRequestNode(keyed.path));
    if (sameRequestLeaf) leaves.add(sameRequestLeaf);
    return [...leaves];
  }

  /** Searches the request's operation, then the adjacent operations, and last the same operation in other cassettes. */
  #findNearestLeaves(keyed: KeyedRequest): string[] {
    const { path } = keyed;
    const scopes = [...new Set([path.cassette, ABSENT])].map((cassette) => ({
      cassetteNode: cassette + EDGE_END,
      operationNode: getOperationNode({ ...path, cassette }),
    }));
    const operationLeaves = scopes.flatMap(({ operationNode }) => this.#searchOperation(operationNode, keyed));
    if (operationLeaves.length > 0) return operationLeaves;
    const adjacentLeaves = scopes.flatMap(({ cassetteNode, operationNode }) =>
      this.#sampleAdjacentOperations(cassetteNode, operationNode),
    );
    if (adjacentLeaves.length > 0) return adjacentLeaves;
    const otherCassetteLeaf = this.tree.findLeafInAnyCassette(getOperationNode(path));
    return otherCassetteLeaf === undefined ? [] : [otherCassetteLeaf];
  }

  #searchOperation(operationNode: string, keyed: KeyedRequest): string[] {
    const firstLeaves = this.tree.listLeaves(operationNode, MAX_LEAVES_PER_OPERATION + 1);
    if (firstLeaves.length <= MAX_LEAVES_PER_OPERATION) return firstLeaves;

    const scores = this.#scoreRows(this.#indexOperation(operationNode), keyed);
    const leaves: string[] = [];
    for (const [rowId] of [...scores].sort((a, b) => b[1] - a[1])) {
      // The row no longer exists if its file has changed.
      const row = this.tree.getRow(rowId);
      if (row) leaves.push(row.leaf);
      if (leaves.length === MAX_LEAVES_PER_OPERATION) break;
    }
    return leaves.length > 0 ? leaves : firstLeaves;
  }

  /** Returns a score for each row id that shares features with `keyed`. Rarer features score higher. */
  #scoreRows(operationId: number, keyed: KeyedRequest): Map<number, number> {
    const countRows = this.tree
      .prepare<number>(`SELECT count(*) FROM (SELECT 1 FROM features WHERE feature = ? ${LIMIT_CLAUSE})`)
      .pluck();
    const selectRows = this.tree.prepare<number>(`SELECT row FROM features WHERE feature = ? ${LIMIT_CLAUSE}`).pluck();
    const scores = new Map<number, number>();
    for (const feature of extractFeatures(keyed)) {
      const key = `${operationId} ${feature}`;
      const rowCount = countRows.get(key, COMMON_FEATURE_ROWS) ?? 0;
      if (rowCount === 0) continue;
      // Scoring every row of a common feature is too expensive, so it only nominates a few.
      const isCommon = rowCount >= COMMON_FEATURE_ROWS;
      const score = isCommon ? COMMON_FEATURE_SCORE : 1 + 1 / rowCount;
      for (const rowId of selectRows.all(key, isCommon ? MAX_LEAVES_PER_OPERATION : rowCount))
        scores.set(rowId, (scores.get(rowId) ?? 0) + score);
    }
    return scores;
  }

  /** Adds the features of the operation's new rows to the index, and returns the operation's id. */
  #indexOperation(operationNode: string): number {
    const operation = this.#operations.get(operationNode) ?? { id: this.#operations.size, lastRowId: 0 };
    this.#operations.set(operationNode, operation);
    const { lastRowId } = this.tree;
    if (lastRowId === operation.lastRowId) return operation.id;

    const newRowIds = this.tree
      .prepare<number>('SELECT id FROM leaves WHERE leaf >= ? AND leaf < ? AND id > ?')
      .pluck()
      .all(operationNode, operationNode + RANGE_END, operation.lastRowId);
    const insertFeature = this.tree.prepare('INSERT OR IGNORE INTO features VALUES (?, ?)');
    this.tree.runInSavepoint(() => {
      for (const rowId of newRowIds) {
        const row = this.tree.getRow(rowId);
        const keyed = row && this.readRequest(row);
        if (!keyed) continue;
        for (const feature of extractFeatures(keyed)) insertFeature.run(`${operation.id} ${feature}`, rowId);
      }
    });
    operation.lastRowId = lastRowId;
    return operation.id;
  }

  /**
   * Returns one leaf of each operation that sorts next to `operationNode`, and so has the same path or a common prefix.
   */
  #sampleAdjacentOperations(cassetteNode: string, operationNode: string): string[] {
    const leaves: string[] = [];
    let previousId: string | undefined = operationNode;
    let nextId: string | undefined = operationNode;
    for (let step = 0; step < ADJACENT_OPERATION_COUNT; step++) {
      previousId &&= this.tree.findLeafBefore(cassetteNode, toOperationNode(previousId));
      nextId &&= this.tree.listLeaves(cassetteNode, 1, toOperationNode(nextId) + RANGE_END)[0];
      leaves.push(...[previousId, nextId].filter((leaf) => leaf !== undefined));
    }
    return leaves;
  }
}

/** Truncates a node id to its first three edges: cassette, route and operation. */
const toOperationNode = (id: string): string => id.split(EDGE_END, 3).join(EDGE_END) + EDGE_END;
