import { getErrorCode, getErrorMessage, UsageError } from '../exchange/errors.js';
import { loadBetterSqlite } from './better-sqlite.js';
import type { Driver } from './driver.js';
import { loadNodeSqlite } from './node-sqlite.js';

let driver: Driver | undefined;

/** Opens a database with the first driver that loads. Throws a `UsageError` if neither does. */
export const openSqlite: Driver = (path, options) => (driver ??= loadDriver())(path, options);

function loadDriver(): Driver {
  try {
    return loadBetterSqlite();
  } catch (error) {
    try {
      return loadNodeSqlite();
    } catch {
      throw new UsageError(describeMissingDriver(error));
    }
  }
}

function describeMissingDriver(error: unknown): string {
  const { cause, fix } = explainLoadError(error);
  return `wsrec needs SQLite. Node ${process.versions.node} has none that it can use, and better-sqlite3 ${cause}. ${fix}, or use Node 22.16 or later.`;
}

function explainLoadError(error: unknown): { cause: string; fix: string } {
  if (getErrorCode(error) === 'MODULE_NOT_FOUND') {
    return {
      cause: 'is not installed: it is optional, so it was left out or failed to build',
      fix: 'Run "npm install --save-dev better-sqlite3@12", and "npm rebuild better-sqlite3" if scripts were skipped',
    };
  }
  const message = getErrorMessage(error);
  const fix = 'Run "npm rebuild better-sqlite3" (with --ignore-scripts=false if your settings turn scripts off)';
  if (message.includes('bindings file'))
    return { cause: 'has no binary, as happens when install scripts are skipped', fix };
  const summary = message.replace(/\s+/g, ' ').replace(/\. Please try.*|\.$/, '');
  return { cause: `doesn't load (${summary})`, fix };
}
