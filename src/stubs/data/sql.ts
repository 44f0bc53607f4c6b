import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import type * as Mysql from 'mysql2/promise';
import type * as Pg from 'pg';
import { getErrorCode, getErrorMessage, UsageError } from '../../exchange/errors.js';
import { mapValues, toNumber, type JsonObject } from '../../exchange/json-values.js';
import { throwUsageError } from '../../input/validation-error.js';
import { openSqlite } from '../../sqlite/open.js';
import type { CompileContext } from '../language/compile-context.js';

const DATABASE_TIMEOUT_MS = 30_000;

type Driver = (database: string, sql: string, context: CompileContext) => unknown[] | Promise<unknown[]>;

/** Drivers are optional peer dependencies, so `name` is resolved from the user's project first, and then from wsrec. */
function requireDriver(name: string): unknown {
  for (const basePath of [resolve('package.json'), import.meta.url]) {
    try {
      return createRequire(basePath)(name);
    } catch (error) {
      if (getErrorCode(error) !== 'MODULE_NOT_FOUND') throw error;
    }
  }
  return throwUsageError(`This database needs its driver. Run: npm install --save-dev ${name.replace(/\/.*/, '')}`);
}

const querySqlite: Driver = (file, sql, { files }) => {
  const path = files.resolveAndTrack(file.replace(/^sqlite:(\/\/)?/, ''));
  const database = openSqlite(path, { timeout: DATABASE_TIMEOUT_MS, readOnly: true, bigInts: true });
  try {
    return database
      .prepare(sql)
      .all()
      .map((row) => ({ ...(row as JsonObject) }));
  } finally {
    database.close();
  }
};

const queryPostgres: Driver = async (connectionString, sql) => {
  const { Client, types } = requireDriver('pg') as typeof Pg;
  const client = new Client({
    connectionString,
    connectionTimeoutMillis: DATABASE_TIMEOUT_MS,
    query_timeout: DATABASE_TIMEOUT_MS,
  });
  client.on('error', () => undefined).setTypeParser(types.builtins.INT8, BigInt);
  client.setTypeParser(types.builtins.DATE, String);
  try {
    await client.connect();
    await client.query('BEGIN READ ONLY');
    // A named query is one prepared statement, so `sql` can't end the read-only transaction and then write.
    return (await client.query<JsonObject>({ name: 'wsrec', text: sql })).rows;
  } finally {
    await client.end();
  }
};

const queryMysql: Driver = async (uri, sql) => {
  const { createConnection } = requireDriver('mysql2/promise') as typeof Mysql;
  const connection = await createConnection({
    uri: uri.replace(/^mariadb/, 'mysql'),
    connectTimeout: DATABASE_TIMEOUT_MS,
    typeCast(field, castByDefault) {
      if (field.type !== 'LONGLONG') return castByDefault();
      const digits = field.string();
      return digits && BigInt(digits);
    },
    dateStrings: true,
  });
  try {
    // Read-only is set for the session, since a statement such as DROP implicitly commits the current transaction.
    await connection.query('SET SESSION TRANSACTION READ ONLY');
    return (await connection.query<Mysql.RowDataPacket[]>({ sql, timeout: DATABASE_TIMEOUT_MS }))[0];
  } finally {
    connection.destroy();
  }
};

const DRIVERS: Partial<Record<string, Driver>> = {
  sqlite: querySqlite,
  postgres: queryPostgres,
  postgresql: queryPostgres,
  mysql: queryMysql,
  mariadb: queryMysql,
};

/** Runs a read-only query. `database` is a SQLite file or a connection URL. */
export async function runQuery(database: string, sql: string, context: CompileContext): Promise<JsonObject[]> {
  const [, scheme = 'sqlite'] = /^(\w{2,}):/.exec(database) ?? [];
  const driver =
    DRIVERS[scheme] ??
    throwUsageError(
      `"${scheme}:" is not a supported database scheme. Use a SQLite file, or a postgres:// or mysql:// URL`,
    );
  try {
    return (await driver(database, sql, context)).map((row) => mapValues(row as JsonObject, toCellValue));
  } catch (error) {
    if (error instanceof UsageError) throw error;
    return throwUsageError(
      `The query on ${database.replace(/(?<=\/\/).*@|\?.*/g, '')} failed: ${getErrorMessage(error) || getErrorCode(error)}.`,
    );
  }
}

/** Converts a database or spreadsheet value to JSON: dates to ISO 8601 strings, and binary data to base64. */
export function toCellValue(value: unknown): unknown {
  if (value instanceof Date) return value.toISOString();
  if (value instanceof Uint8Array) return Buffer.from(value).toString('base64');
  return typeof value === 'bigint' ? toNumber(String(value)) : value;
}
