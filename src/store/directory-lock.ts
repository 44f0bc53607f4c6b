import { statSync } from 'node:fs';
import { join } from 'node:path';
import type { Database, Statement } from '../sqlite/driver.js';
import { deleteDatabase, openDatabase } from './index/database.js';

/**
 * An inter-process write lock on a recordings directory. It is a transaction on an empty SQLite database, so the
 * operating system releases it if the holder is killed.
 */
export class DirectoryLock {
  readonly #database: Database;
  readonly #acquire: Statement;
  readonly #release: Statement;

  constructor(metadataDirectory: string) {
    const path = join(metadataDirectory, 'lock');
    // No transaction is ever committed, so a non-empty file is corrupt.
    if (statSync(path, { throwIfNoEntry: false })?.size) deleteDatabase(path);
    this.#database = openDatabase(path);
    this.#database.exec('PRAGMA journal_mode = MEMORY');
    this.#acquire = this.#database.prepare('BEGIN IMMEDIATE');
    this.#release = this.#database.prepare('ROLLBACK');
  }

  runExclusive<T>(action: () => T): T {
    this.#acquire.run();
    try {
      return action();
    } finally {
      this.#release.run();
    }
  }

  close(): void {
    this.#database.close();
  }
}
