import { EDGE_END } from '../../../matching/tree/path.js';
import type { SqlValue } from '../../../sqlite/driver.js';
import { LEAF_INDEXES, type NewLeafRow, type SqliteTree } from '../sqlite-tree.js';

const ROW_PLACEHOLDERS = '(NULL, ?, ?, ?, ?, ?, ?, ?, ?)';
const VALUES_PER_ROW = 8;
/** Running a statement costs more than inserting a row, so rows are inserted in batches. */
const ROWS_PER_BATCH = 50;
const INSERT_ROW = `INSERT INTO leaves VALUES ${ROW_PLACEHOLDERS}`;
const INSERT_BATCH = INSERT_ROW + `, ${ROW_PLACEHOLDERS}`.repeat(ROWS_PER_BATCH - 1);
/** From this many files, it is faster to fill an empty table first and to create its indexes afterwards. */
const MIN_BULK_LOAD_FILES = 500;

const SELECT_MULTI_FILE_LEAVES = 'SELECT leaf FROM leaves GROUP BY leaf HAVING count(*) > 1';
const SELECT_NEW_MULTI_FILE_LEAVES = `
  SELECT leaf FROM leaves AS added
  WHERE id > ? AND EXISTS (SELECT 1 FROM leaves WHERE leaf = added.leaf AND id != added.id)`;

/** Inserts leaf rows within one transaction. The tree must not be queried until `finish` has returned. */
export class LeafInserter {
  readonly #pendingValues: SqlValue[] = [];
  readonly #previousRowId: number;
  readonly #isBulkLoad: boolean;

  constructor(
    private readonly tree: SqliteTree,
    fileCount: number,
  ) {
    this.#previousRowId = tree.lastRowId;
    this.#isBulkLoad = this.#previousRowId === 0 && fileCount >= MIN_BULK_LOAD_FILES;
    if (this.#isBulkLoad) for (const name of Object.keys(LEAF_INDEXES)) tree.database.exec(`DROP INDEX ${name}`);
  }

  add(file: string, fingerprint: string, { leaf, upstream, indexes, causes, isProvisional }: NewLeafRow): void {
    const values = this.#pendingValues;
    const belowCassette = leaf.startsWith(EDGE_END) ? null : leaf.slice(leaf.indexOf(EDGE_END));
    values.push(leaf, file, fingerprint, upstream, belowCassette, indexes, causes, Number(isProvisional));
    if (values.length === ROWS_PER_BATCH * VALUES_PER_ROW) this.tree.prepare(INSERT_BATCH).run(...values.splice(0));
  }

  finish(): void {
    const values = this.#pendingValues;
    while (values.length > 0) this.tree.prepare(INSERT_ROW).run(...values.splice(0, VALUES_PER_ROW));
    if (this.#isBulkLoad) this.tree.createIndexes();
    // If a leaf spans several files, the preceding writes select among their responses.
    const causeIds = this.#isBulkLoad
      ? this.#listCauseIds(SELECT_MULTI_FILE_LEAVES)
      : this.#listCauseIds(SELECT_NEW_MULTI_FILE_LEAVES, this.#previousRowId);
    this.tree.addCauses(causeIds);
  }

  #listCauseIds(leafSubquery: string, ...parameters: SqlValue[]): string[] {
    return this.tree
      .prepare<string>(`SELECT causes FROM leaves WHERE causes != '' AND leaf IN (${leafSubquery})`)
      .pluck()
      .all(...parameters)
      .flatMap((causes) => causes.split(' '));
  }
}
