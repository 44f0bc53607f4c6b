import { lazyRequire } from '../exchange/caching/lazy.js';
import type { Database, Driver, OpenOptions, SqlValue, Statement } from './driver.js';

// The type declarations for Node 20 do not include node:sqlite.
interface StatementSync extends Pick<Statement, 'run' | 'get' | 'all'> {
  readonly sourceSQL: string;
  setReturnArrays(enabled: boolean): void;
  setReadBigInts(enabled: boolean): void;
}
interface DatabaseSync extends Pick<Database, 'exec' | 'close'> {
  readonly isOpen: boolean;
  readonly isTransaction: boolean;
  prepare(source: string): StatementSync;
}
interface NodeSqliteModule {
  DatabaseSync: new (path: string, options: { timeout: number; readOnly: boolean }) => DatabaseSync;
  StatementSync: { prototype: object };
}

/** SQLite's primary result codes, by number. */
const RESULT_CODES =
  `OK ERROR INTERNAL PERM ABORT BUSY LOCKED NOMEM READONLY INTERRUPT IOERR CORRUPT NOTFOUND FULL CANTOPEN
  PROTOCOL EMPTY SCHEMA TOOBIG CONSTRAINT MISMATCH MISUSE NOLFS AUTH FORMAT RANGE NOTADB`.split(/\s+/);
const BLANK_SQL = /^(?:[\s;]|--.*(?:\n|$)|\/\*[^]*?\*\/)*$/;

/** Throws on Node versions before 22.16. */
export function loadNodeSqlite(): Driver {
  const { DatabaseSync, StatementSync } = withoutWarnings(lazyRequire<NodeSqliteModule>('node:sqlite'));
  if (!('setReturnArrays' in StatementSync.prototype)) throw new Error('node:sqlite is too old');
  return (path, options) => {
    const { timeout, readOnly = false } = options;
    return new NodeDatabase(
      withErrorCodes(() => new DatabaseSync(path, { timeout, readOnly })),
      options,
    );
  };
}

class NodeDatabase implements Database {
  constructor(
    private readonly database: DatabaseSync,
    private readonly options: OpenOptions,
  ) {}

  get inTransaction(): boolean {
    return this.database.isOpen && this.database.isTransaction;
  }

  exec(source: string): void {
    withErrorCodes(() => this.database.exec(source));
  }

  prepare(source: string): Statement {
    const statement = withErrorCodes(() => this.database.prepare(source));
    // node:sqlite silently ignores any SQL after the first statement.
    if (!BLANK_SQL.test(source.slice(statement.sourceSQL.length)))
      throw new RangeError('The SQL contains more than one statement');
    statement.setReadBigInts(this.options.bigInts ?? false);
    return new NodeStatement(statement);
  }

  close(): void {
    if (this.database.isOpen) this.database.close();
  }
}

class NodeStatement implements Statement {
  #isPlucked = false;

  constructor(private readonly statement: StatementSync) {}

  run(...parameters: SqlValue[]): void {
    withErrorCodes(() => this.statement.run(...parameters));
  }

  get(...parameters: SqlValue[]): unknown {
    const row = withErrorCodes(() => this.statement.get(...parameters));
    return this.#isPlucked ? (row as unknown[] | undefined)?.[0] : row;
  }

  all(...parameters: SqlValue[]): unknown[] {
    const rows = withErrorCodes(() => this.statement.all(...parameters));
    return this.#isPlucked ? rows.map((row) => (row as unknown[])[0]) : rows;
  }

  pluck(): this {
    this.raw().#isPlucked = true;
    return this;
  }

  raw(): this {
    this.statement.setReturnArrays(true);
    this.#isPlucked = false;
    return this;
  }
}

/**
 * Sets a thrown error's `code` from the low byte of its `errcode`, because Node uses one `code` for all SQLite errors.
 */
function withErrorCodes<T>(callback: () => T): T {
  try {
    return callback();
  } catch (error) {
    if (error instanceof Object && 'errcode' in error)
      Object.assign(error, { code: `SQLITE_${RESULT_CODES[Number(error.errcode) & 0xff] ?? 'ERROR'}` });
    throw error;
  }
}

/** Suppresses the experimental warning that some Node versions emit on loading node:sqlite. A user cannot act on it. */
function withoutWarnings<T>(load: () => T): T {
  const emitWarning: unknown = Reflect.get(process, 'emitWarning');
  process.emitWarning = () => undefined;
  try {
    return load();
  } finally {
    Reflect.set(process, 'emitWarning', emitWarning);
  }
}
