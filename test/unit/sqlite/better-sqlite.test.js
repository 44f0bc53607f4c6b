import { describe, test } from 'vitest';
import { loadBetterSqlite } from '../../../src/sqlite/better-sqlite.js';
import { CONTRACT } from '../../support/sqlite-contract.js';

// Node 20 has no node:sqlite, so scripts/try-install.js runs the same contract against it on each later Node version.
describe('better-sqlite3', () => {
  for (const [name, check] of CONTRACT) test(name, () => check(loadBetterSqlite()));
});
