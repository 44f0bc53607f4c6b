// The contract of a SQLite driver. It uses no test runner, so that scripts/try-node.js can run it on other Node
// versions.
import assert from 'node:assert/strict';
import { existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const CREATE_TABLE_SQL =
  "CREATE TABLE t (id INTEGER PRIMARY KEY, name TEXT UNIQUE); INSERT INTO t VALUES (1, 'a'), (2, NULL), (3, 'c')";
const countRows = (database) => database.prepare('SELECT count(*) FROM t').pluck().get();

const CASES = {
  'returns rows as objects, arrays or scalars'({ open }) {
    const database = open('');
    database.exec(CREATE_TABLE_SQL);
    const prepareSelect = () => database.prepare('SELECT name, id FROM t WHERE id > ? ORDER BY id LIMIT ?');
    assert.deepEqual({ ...prepareSelect().get(0, 9) }, { name: 'a', id: 1 });
    assert.deepEqual(
      prepareSelect()
        .all(2, 9)
        .map((row) => ({ ...row })),
      [{ name: 'c', id: 3 }],
    );
    assert.deepEqual(prepareSelect().raw().all(2, 9), [['c', 3]]);
    assert.deepEqual(prepareSelect().pluck().all(0, 2), ['a', null]);
    assert.equal(prepareSelect().pluck().get(1, 9), null);
    assert.deepEqual(prepareSelect().pluck().raw().get(0, 9), ['a', 1]);
    for (const statement of [prepareSelect(), prepareSelect().raw(), prepareSelect().pluck()]) {
      assert.equal(statement.get(3, 9), undefined);
      assert.deepEqual(statement.all(3, 9), []);
    }
  },

  'round-trips bound parameter values'({ open }) {
    const echo = open('').prepare('SELECT ?').pluck();
    for (const value of ['', 'a\tb\x7f', 'Zoë 🦆', 'x'.repeat(1e6), -1.5, 1_700_000_000_123, null])
      assert.ok(echo.get(value) === value, `${JSON.stringify(value).slice(0, 20)} was changed`);
  },

  'reads large integers and bytes exactly'({ open }) {
    const [integer, bytes] = open('', { bigInts: true }).prepare("SELECT 9007199254740993, x'00ff'").raw().get();
    assert.equal(integer, 9007199254740993n);
    assert.deepEqual([...bytes], [0, 255]);
  },

  'prepares a single statement and rejects multiple statements'({ open }) {
    assert.equal(open('').prepare("SELECT 'é;'; -- a comment").pluck().get(), 'é;');
    assert.throws(() => open('').prepare('SELECT 1; SELECT 2'), /more than one statement/);
  },

  'reports whether a transaction is open'({ open }) {
    const database = open('');
    database.exec(CREATE_TABLE_SQL);
    assert.equal(database.inTransaction, false);
    database.prepare('BEGIN IMMEDIATE').run();
    database.prepare('DELETE FROM t WHERE id = ?').run(1);
    assert.deepEqual([database.inTransaction, countRows(database)], [true, 2]);
    database.prepare('ROLLBACK').run();
    assert.deepEqual([database.inTransaction, countRows(database)], [false, 3]);
  },

  'opens a private temporary database for an empty path'({ open }) {
    const filesBefore = readdirSync('.');
    open('').exec(CREATE_TABLE_SQL);
    assert.throws(() => countRows(open('')), { code: 'SQLITE_ERROR' });
    assert.deepEqual(readdirSync('.'), filesBefore);
  },

  'allows one writer with concurrent readers'({ open, file }) {
    const writer = open(file);
    const secondConnection = open(file, { timeout: 7 });
    writer.exec(`PRAGMA journal_mode = WAL; ${CREATE_TABLE_SQL}; BEGIN IMMEDIATE; DELETE FROM t`);
    assert.equal(secondConnection.prepare('PRAGMA busy_timeout').pluck().get(), 7);
    assert.throws(() => secondConnection.prepare('BEGIN IMMEDIATE').run(), { code: 'SQLITE_BUSY' });
    assert.equal(countRows(secondConnection), 3);
    writer.close();
    secondConnection.prepare('BEGIN IMMEDIATE').run();
    assert.equal(countRows(secondConnection), 3);
  },

  'neither creates nor modifies a file in read-only mode'({ open, file }) {
    assert.throws(() => open(file, { readOnly: true }), { code: 'SQLITE_CANTOPEN' });
    assert.equal(existsSync(file), false);
    open(file).exec(CREATE_TABLE_SQL);
    assert.throws(() => open(file, { readOnly: true }).exec('DELETE FROM t'), { code: 'SQLITE_READONLY' });
  },

  "throws errors with SQLite's error code"({ open, file }) {
    writeFileSync(file, 'not a database '.repeat(100));
    assert.throws(() => open(file).exec(CREATE_TABLE_SQL), { code: 'SQLITE_NOTADB' });
    const database = open('');
    database.exec(CREATE_TABLE_SQL);
    for (const method of ['run', 'get', 'all']) {
      const insert = database.prepare("INSERT INTO t VALUES (4, 'a') RETURNING id");
      assert.throws(() => insert[method](), { code: /^SQLITE_CONSTRAINT/ });
    }
  },

  'closes idempotently, including during a transaction'({ open }) {
    const database = open('');
    database.exec('BEGIN');
    database.close();
    database.close();
    assert.equal(database.inTransaction, false);
  },
};

/** Pairs of a case's title and a function that runs the case against a driver. */
export const CONTRACT = Object.entries(CASES).map(([name, runCase]) => [
  name,
  (driver) => {
    const directory = mkdtempSync(join(tmpdir(), 'wsrec-sqlite-'));
    const databases = [];
    const openDatabase = (path, options) => {
      const database = driver(path, { timeout: 0, ...options });
      databases.push(database);
      return database;
    };
    try {
      runCase({ open: openDatabase, file: join(directory, 'a.db') });
    } finally {
      for (const database of databases) database.close();
      rmSync(directory, { recursive: true });
    }
  },
]);
