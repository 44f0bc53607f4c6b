import { rmSync, symlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { DEFAULT_LIMITS } from '../../src/exchange/limits.ts';
import { Matcher } from '../../src/matching/matcher.ts';
import { buildFileRows } from '../../src/store/index/indexing/file-rows.ts';
import { Directory } from '../../src/store/files/directory.ts';
import { RecordingReader } from '../../src/store/files/reader.ts';
import { RowReader } from '../../src/store/index/cache/row-reader.ts';
import { Project } from '../support/project.js';

/** Writes and indexes a file with one exchange per target. `writeTargets` rewrites it without reindexing. */
function createIndexedFile(...targets) {
  const project = new Project();
  const writeTargets = (...newTargets) =>
    project.write('recordings/a.json', {
      wsrec: 2,
      exchanges: newTargets.map((target, n) => ({
        request: { method: 'GET', target },
        response: { status: 200, body: { text: `${target} at ${n}` } },
      })),
    });
  writeTargets(...targets);
  const reader = new RecordingReader(new Directory(project.path('recordings')), new Matcher({}), DEFAULT_LIMITS);
  const { fingerprint, leaves } = buildFileRows(reader.read('a.json'));
  const rows = new RowReader(reader);
  const readResponses = () =>
    leaves.map((row) =>
      rows
        .readEntries({ ...row, file: 'a.json', fingerprint })
        .map(({ response }) => response.parts[0].body.bytes.toString()),
    );
  return { project, writeTargets, readResponses };
}

test("returns each leaf's own exchanges", () => {
  expect(createIndexedFile('/a', '/b', '/a').readResponses()).toEqual([['/a at 0', '/a at 2'], ['/b at 1']]);
});

test("returns no other leaf's response from a file that changed after indexing", () => {
  const multiLeafFile = createIndexedFile('/a', '/b');
  multiLeafFile.writeTargets('/b', '/other', '/a');
  expect(multiLeafFile.readResponses()).toEqual([['/a at 2'], ['/b at 0']]);

  const singleLeafFile = createIndexedFile('/a');
  singleLeafFile.writeTargets('/other');
  expect(singleLeafFile.readResponses()).toEqual([[]]);
});

test('returns no entries for a file that became invalid or was deleted after indexing', () => {
  const { project, readResponses } = createIndexedFile('/a');
  project.write('recordings/a.json', '{');
  expect(readResponses()).toEqual([[]]);
  rmSync(project.path('recordings/a.json'));
  expect(readResponses()).toEqual([[]]);
});

test('throws for an unreadable file instead of omitting it from a sequence', () => {
  const { project, readResponses } = createIndexedFile('/a');
  // A symlink loop fails for every user, whereas root bypasses file permissions.
  rmSync(project.path('recordings/a.json'));
  symlinkSync('a.json', project.path('recordings/a.json'));
  expect(readResponses).toThrow(/Can't read .*a\.json: .*Check the file/);
});
