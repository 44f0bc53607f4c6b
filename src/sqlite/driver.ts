/** A string that will be read back must not contain NUL, at which Node 22 truncates it. */
export type SqlValue = string | number | null;

/** Rows are objects unless `pluck` or `raw` has been called. Either setting applies to all later executions. */
export interface Statement<Row = unknown> {
  run(...parameters: SqlValue[]): unknown;
  get(...parameters: SqlValue[]): Row | undefined;
  all(...parameters: SqlValue[]): Row[];
  /** Returns only the first column of each row from subsequent queries. */
  pluck(): this;
  /** Returns each row as an array from subsequent queries. */
  raw(): this;
}

/** The subset of SQLite that wsrec uses. An error's `code` is the SQLite result code, such as `SQLITE_BUSY`. */
export interface Database {
  readonly inTransaction: boolean;
  exec(source: string): unknown;
  prepare(source: string): Statement;
  close(): unknown;
}

export interface OpenOptions {
  /** How long to wait for another connection's lock, in milliseconds. */
  readonly timeout: number;
  /** Opens an existing file without write access. */
  readonly readOnly?: boolean;
  /** Integers are read as `bigint`. */
  readonly bigInts?: boolean;
}

/** An empty `path` opens a private database, which SQLite creates in the temporary directory and deletes on close. */
export type Driver = (path: string, options: OpenOptions) => Database;
