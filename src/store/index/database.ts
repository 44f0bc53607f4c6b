import { readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { getErrorCode } from '../../exchange/errors.js';
import type { Database, Statement } from '../../sqlite/driver.js';
import { openSqlite } from '../../sqlite/open.js';

/** Long enough for another process to index a large directory. */
const BUSY_TIMEOUT_MS = 120_000;
const UNUSED_DATABASE_TTL_MS = 24 * 60 * 60 * 1000;

/** With a bare `LIMIT ?`, SQLite recompiles the statement on each run, which takes four times as long as a lookup. */
export const LIMIT_CLAUSE = 'LIMIT ? + 0';

export interface StatementCache {
  /** Returns the statement for `sql`, which is compiled on first use. */
  prepare<Result = unknown>(sql: string): Statement<Result>;
}

/** An empty `path` opens a private database in the system's temporary directory, which SQLite deletes on close. */
export function openDatabase(path = ''): Database {
  return openSqlite(path, { timeout: BUSY_TIMEOUT_MS });
}

export function deleteDatabase(path: string): void {
  for (const suffix of ['', '-wal', '-shm']) rmSync(path + suffix, { force: true, recursive: true });
}

export const isDatabaseError = (error: unknown): boolean => getErrorCode(error).startsWith('SQLITE_');

/** Deletes the expired databases of other configurations. One that has a WAL file may be open, and is kept. */
export function deleteUnusedDatabases(metadataPath: string, currentPath: string): void {
  const names = readdirSync(metadataPath);
  for (const name of names) {
    if (!/^tree-\w+\.db$/.test(name) || names.includes(`${name}-wal`)) continue;
    const path = join(metadataPath, name);
    if (path !== currentPath && Date.now() - statSync(path).mtimeMs > UNUSED_DATABASE_TTL_MS) deleteDatabase(path);
  }
}
