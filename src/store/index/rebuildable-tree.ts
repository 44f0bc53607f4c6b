import { join } from 'node:path';
import { getErrorCode, UsageError } from '../../exchange/errors.js';
import { computeDigest } from '../../exchange/hashing/digest.js';
import type { RecordingReader } from '../files/reader.js';
import { deleteDatabase, deleteUnusedDatabases, isDatabaseError } from './database.js';
import { SqliteTree } from './sqlite-tree.js';

/** Part of the database's name. Increment it when leaf ids, the schema or the JSON in a column change. */
const TREE_VERSION = 12;

/** A tree that recovers from database errors by rebuilding its database, which is derived entirely from the files. */
export class RebuildableTree {
  /**
   * The paths still to try: the existing database, the same path recreated, then a temporary database (`undefined`).
   */
  readonly #remainingPaths: (string | undefined)[];
  #path: string | undefined;
  #tree: SqliteTree;

  /** @param populate brings a newly opened tree up to date */
  constructor(
    path: string | undefined,
    private readonly populate: (tree: SqliteTree) => void,
  ) {
    this.#remainingPaths = path ? [path, path, undefined] : [undefined];
    this.#tree = this.#openNext();
  }

  /** Calls `runQuery`, and calls it again on a rebuilt database if the current one fails. */
  query<T>(runQuery: (tree: SqliteTree) => T): T {
    for (;;) {
      try {
        return runQuery(this.#tree);
      } catch (error) {
        // A `SyntaxError` means that a JSON column is corrupt.
        const isRecoverable = isDatabaseError(error) || error instanceof SyntaxError;
        if (!isRecoverable || this.#remainingPaths.length === 0) throw error;
        this.#tree.close();
        this.#tree = this.#openNext();
      }
    }
  }

  close(): void {
    this.#tree.close();
  }

  #openNext(): SqliteTree {
    for (;;) {
      let tree: SqliteTree | undefined;
      const failedPath = this.#path;
      this.#path = this.#remainingPaths.shift();
      try {
        if (failedPath) deleteDatabase(failedPath);
        tree = new SqliteTree(this.#path);
        this.populate(tree);
        return tree;
      } catch (error) {
        tree?.close();
        if (this.#remainingPaths.length === 0 || error instanceof UsageError) throw error;
        // A busy database is in use by a process that started at the same time, so it must not be deleted.
        if (getErrorCode(error).startsWith('SQLITE_BUSY')) this.#path = undefined;
      }
    }
  }
}

/**
 * Returns the database path for the reader's matching configuration, or `undefined` for a temporary database. Each
 * configuration has its own database, so that several can share a directory.
 */
export function prepareDatabasePath({ directory, matcher, limits, schemas }: RecordingReader): string | undefined {
  // Nothing shows whether a hook still behaves as it did when an earlier run built its database.
  if (matcher.rules.options.normalizeRequest) return undefined;
  try {
    const metadataPath = directory.ensureMetadataDirectory();
    const configuration = [
      TREE_VERSION,
      matcher.rules.options,
      limits.parseSize,
      limits.parseDepth,
      limits.parseFields,
      schemas.computeFingerprint(),
    ];
    const hash = computeDigest(JSON.stringify(configuration)).slice(0, 12);
    const path = join(metadataPath, `tree-${hash}.db`);
    deleteUnusedDatabases(metadataPath, path);
    return path;
  } catch {
    return undefined;
  }
}
