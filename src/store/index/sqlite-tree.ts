import { EDGE_END, RANGE_END } from '../../matching/tree/path.js';
import type { Tree } from '../../matching/tree/search.js';
import type { Database, Statement } from '../../sqlite/driver.js';
import { isDatabaseError, LIMIT_CLAUSE, openDatabase, type StatementCache } from './database.js';
import { SECRET_SLOT_SCHEMA, SecretSlotTable } from './secret-slot-table.js';
import { TRACE_SCHEMA, TraceTable } from './trace-table.js';
import { NAMED_UPSTREAM_CONDITION } from './upstream-column.js';

/** Points to the exchanges of one leaf in one file. Their content is not in the database. */
export interface LeafRow {
  readonly leaf: string;
  readonly file: string;
  readonly fingerprint: string;
  /** Space-separated indexes into the file's `exchanges`. Empty if all of them belong to the leaf. */
  readonly indexes: string;
}

/** A row to insert, with the columns that let queries avoid reading the file. */
export interface NewLeafRow extends Pick<LeafRow, 'leaf' | 'indexes'> {
  /** See `formatUpstreamColumn`. */
  readonly upstream: string;
  /** The space-separated ids of the writes that preceded the exchanges. */
  readonly causes: string;
  readonly isProvisional: boolean;
}

const SCHEMA = `
  CREATE TABLE IF NOT EXISTS leaves (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    leaf TEXT NOT NULL,
    file TEXT NOT NULL,
    fingerprint TEXT NOT NULL,
    upstream TEXT NOT NULL,
    below_cassette TEXT,
    indexes TEXT NOT NULL,
    causes TEXT NOT NULL,
    provisional INTEGER NOT NULL
  );
  CREATE TABLE IF NOT EXISTS causes (id TEXT PRIMARY KEY) WITHOUT ROWID;`;

export const LEAF_INDEXES = {
  by_leaf: '(leaf)',
  by_file: '(file, fingerprint)',
  across_cassettes: '(below_cassette) WHERE below_cassette IS NOT NULL',
  by_named_upstream: `(upstream) WHERE ${NAMED_UPSTREAM_CONDITION}`,
};

/** The decision tree in SQLite. A leaf's id concatenates its edges from the root, so a node is a range of `by_leaf`. */
export class SqliteTree implements Tree, StatementCache {
  readonly database: Database;
  readonly traces = new TraceTable(this);
  readonly secretSlots = new SecretSlotTable(this);
  #needsVacuum = false;
  #readLockRelease: NodeJS.Immediate | undefined;
  readonly #statements = new Map<string, Statement>();

  constructor(path?: string) {
    this.database = openDatabase(path);
    try {
      // The database can be rebuilt from the files, so it need not survive a power failure.
      this.database.exec(
        'PRAGMA page_size = 8192; PRAGMA synchronous = OFF; PRAGMA journal_mode = WAL; PRAGMA cache_size = -8000',
      );
      // A deleted row may contain a value that was later detected as a secret.
      this.database.exec('PRAGMA secure_delete = ON');
      this.database.exec(SCHEMA + SECRET_SLOT_SCHEMA + TRACE_SCHEMA);
      this.createIndexes();
    } catch (error) {
      this.database.close();
      throw error;
    }
  }

  get isEmpty(): boolean {
    return this.listLeaves('', 1).length === 0;
  }

  get hasCauses(): boolean {
    return this.prepare('SELECT 1 FROM causes LIMIT 1').get() !== undefined;
  }

  /** The id of the newest leaf row, or 0. Rows that are inserted later have greater ids. */
  get lastRowId(): number {
    return this.prepare<number | null>('SELECT max(id) FROM leaves').pluck().get() ?? 0;
  }

  createIndexes(): void {
    for (const [name, definition] of Object.entries(LEAF_INDEXES))
      this.database.exec(`CREATE INDEX IF NOT EXISTS ${name} ON leaves ${definition}`);
  }

  prepare<Result = unknown>(sql: string): Statement<Result> {
    let statement = this.#statements.get(sql);
    if (!statement) {
      statement = this.database.prepare(sql);
      this.#statements.set(sql, statement);
    }
    return statement as Statement<Result>;
  }

  listLeaves(node: string, limit: number, lowerBound = node): string[] {
    const sql = `SELECT DISTINCT leaf FROM leaves WHERE leaf >= ? AND leaf < ? ORDER BY leaf ${LIMIT_CLAUSE}`;
    return this.prepare<string>(sql)
      .pluck()
      .all(lowerBound, node + RANGE_END, limit);
  }

  /** Returns up to `limit` leaf ids that contain `text`, from any cassette. */
  listLeavesContaining(text: string, limit: number): string[] {
    const sql = `SELECT DISTINCT leaf FROM leaves WHERE instr(leaf, ?) > 0 ${LIMIT_CLAUSE}`;
    return this.prepare<string>(sql).pluck().all(text, limit);
  }

  /** Returns the last leaf id below `node` that sorts before `upperBound`. */
  findLeafBefore(node: string, upperBound: string): string | undefined {
    return this.prepare<string>('SELECT leaf FROM leaves WHERE leaf >= ? AND leaf < ? ORDER BY leaf DESC LIMIT 1')
      .pluck()
      .get(node, upperBound);
  }

  /** Returns a leaf id below the counterpart of `node` in any named cassette. */
  findLeafInAnyCassette(node: string): string | undefined {
    const belowCassette = node.slice(node.indexOf(EDGE_END));
    return this.prepare<string>('SELECT leaf FROM leaves WHERE below_cassette >= ? AND below_cassette < ? LIMIT 1')
      .pluck()
      .get(belowCassette, belowCassette + RANGE_END);
  }

  /** Returns the rows of `leaf`, sorted by file name. */
  getRows(leaf: string): LeafRow[] {
    const rows = this.prepare<[string, string, string]>('SELECT file, fingerprint, indexes FROM leaves WHERE leaf = ?')
      .raw()
      .all(leaf)
      .map(([file, fingerprint, indexes]) => ({ leaf, file, fingerprint, indexes }));
    return rows.length > 1 ? rows.sort((a, b) => (a.file < b.file ? -1 : 1)) : rows;
  }

  getRow(id: number): LeafRow | undefined {
    return this.prepare<LeafRow>('SELECT leaf, file, fingerprint, indexes FROM leaves WHERE id = ?').get(id);
  }

  /** Returns the fingerprint of each indexed file at or below `name`. An empty name stands for the root. */
  getFingerprints(name: string): Map<string, string> {
    if (!name) return new Map(this.prepare<[string, string]>('SELECT file, fingerprint FROM leaves').raw().all());
    // `0` follows `/` in ASCII, so the range covers every name that starts with `name/`.
    const sql = "SELECT file, fingerprint FROM leaves WHERE file = ? OR (file > ? || '/' AND file < ? || '0')";
    return new Map(this.prepare<[string, string]>(sql).raw().all(name, name, name));
  }

  /** A full table scan, intended for the end of a run. */
  listProvisionalLeaves(): string[] {
    return this.prepare<string>('SELECT DISTINCT leaf FROM leaves WHERE provisional').pluck().all();
  }

  /** Adds writes that affect the selection of some response. They are never removed: a superfluous id is harmless. */
  addCauses(writeIds: readonly string[]): void {
    if (writeIds.length === 0) return;
    for (const id of new Set(writeIds)) this.prepare('INSERT OR IGNORE INTO causes VALUES (?)').run(id);
  }

  isCause(writeId: string): boolean {
    return this.prepare('SELECT 1 FROM causes WHERE id = ?').get(writeId) !== undefined;
  }

  remove(file: string): void {
    this.traces.remove(file);
    this.secretSlots.remove(file);
    this.prepare('DELETE FROM leaves WHERE file = ?').run(file);
  }

  /**
   * Acquiring the read lock costs as much as a lookup, so the lookups of one event loop iteration share a transaction.
   */
  shareReadLock(): void {
    if (this.database.inTransaction) return;
    this.prepare('BEGIN').run();
    this.#readLockRelease = setImmediate(() => this.#releaseReadLock());
  }

  runTransaction(action: () => void): void {
    this.#releaseReadLock();
    this.prepare('BEGIN IMMEDIATE').run();
    try {
      action();
      this.prepare('COMMIT').run();
    } finally {
      if (this.database.inTransaction) this.prepare('ROLLBACK').run();
    }
  }

  /** Batches writes to temporary tables. It takes no write lock on the file, and can nest in another transaction. */
  runInSavepoint(action: () => void): void {
    this.prepare('SAVEPOINT batch').run();
    try {
      action();
    } finally {
      if (this.database.inTransaction) this.prepare('RELEASE batch').run();
    }
  }

  /** Erases deleted rows from the write-ahead log. `close` then vacuums any remnants in the free space of pages. */
  purgeDeletedRows(): void {
    this.#needsVacuum = true;
    this.#executeUnlessBusy('PRAGMA wal_checkpoint(TRUNCATE)');
  }

  close(): void {
    if (this.#needsVacuum) this.#executeUnlessBusy('VACUUM; PRAGMA wal_checkpoint(TRUNCATE)');
    this.#needsVacuum = false;
    clearImmediate(this.#readLockRelease);
    this.database.close();
  }

  /** Executes `sql` without waiting for other processes' locks, and ignores database errors. */
  #executeUnlessBusy(sql: string): void {
    this.#releaseReadLock();
    const busyTimeoutMs = this.database.prepare('PRAGMA busy_timeout').pluck().get() as number;
    this.database.exec('PRAGMA busy_timeout = 0');
    try {
      this.database.exec(sql);
    } catch (error) {
      if (!isDatabaseError(error)) throw error;
    } finally {
      this.database.exec(`PRAGMA busy_timeout = ${busyTimeoutMs}`);
    }
  }

  #releaseReadLock(): void {
    clearImmediate(this.#readLockRelease);
    try {
      if (this.database.inTransaction) this.prepare('COMMIT').run();
    } catch {
      // The next query fails with the same error, which `RebuildableTree` handles.
    }
  }
}
