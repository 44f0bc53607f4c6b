import type BetterSqlite from 'better-sqlite3';
import { lazyRequire } from '../exchange/caching/lazy.js';
import type { Driver } from './driver.js';

/** Throws if better-sqlite3 is not installed or has no native binary for this Node version. */
export function loadBetterSqlite(): Driver {
  const Sqlite = lazyRequire<typeof BetterSqlite>('better-sqlite3')();
  // The native binary loads only when the first database opens, so open one to surface a failure here.
  new Sqlite(':memory:').close();
  return (path, { timeout, readOnly = false, bigInts = false }) =>
    new Sqlite(path, { timeout, readonly: readOnly }).defaultSafeIntegers(bigInts);
}
