import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { DirectoryWatcher } from '../../../../src/input/watching/directory-watcher.js';

let parentDirectory;
let root;
let watcher;
const onChanges = vi.fn();
const waitForChanges = () =>
  new Promise((resolve) => onChanges.mockImplementation(() => resolve(watcher.takeChanges())));
const createWatcher = () => new DirectoryWatcher(root, (name) => name === 'ignored.json', onChanges);

beforeEach(() => {
  parentDirectory = mkdtempSync(join(tmpdir(), 'wsrec-watcher-'));
  root = join(parentDirectory, 'root');
});
afterEach(() => {
  watcher.close();
  rmSync(parentDirectory, { recursive: true });
});

test('reports a changed file, but not a hidden or ignored one', async () => {
  mkdirSync(root);
  watcher = createWatcher();
  watcher.add('');
  for (const name of ['.hidden', 'ignored.json', 'a.json']) writeFileSync(join(root, name), '{}');
  expect(await waitForChanges()).toEqual(['a.json']);
});

test('reports the root when it is created', async () => {
  watcher = createWatcher();
  mkdirSync(root);
  expect(await waitForChanges()).toEqual(['']);
});

test('polls a directory for as long as its watch fails', async () => {
  mkdirSync(root);
  watcher = createWatcher();
  watcher.add('missing');
  expect(await waitForChanges()).toEqual(['missing']);
  watcher.add('missing');
  expect(await waitForChanges()).toEqual(['missing']);
});
