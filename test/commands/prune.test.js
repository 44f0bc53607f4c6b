import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { DirectoryLock } from '../../src/store/directory-lock.ts';
import { BIN, Project } from '../support/project.js';
import { startUpstream } from '../support/upstream.js';

const listTargets = (project) => project.exchanges().map(({ request }) => request.target);

test('keeps a recording that a running recorder saved during the last run', async () => {
  const project = new Project();
  const upstream = await startUpstream();
  await project.record(upstream, ({ send }) => Promise.all([send('/a'), send('/unused')]));
  const [server, recorder] = await Promise.all([
    project.serve(),
    project.start(['record', '--upstream', upstream.url]),
  ]);
  await server.send('/a');
  await recorder.send('/b');
  await server.stop();
  expect((await project.run(['prune', '--yes'])).status).toBe(0);
  expect(listTargets(project)).toEqual(['/a', '/b']);
});

test('waits for the directory lock with --yes, and keeps a file that was saved under the lock', async () => {
  const project = new Project();
  await project.record(await startUpstream(), ({ send }) => Promise.all([send('/a'), send('/b')]));
  const server = await project.serve();
  await server.send('/a');
  await server.stop();

  const lock = new DirectoryLock(project.path('recordings/.wsrec'));
  const pruneRun = lock.runExclusive(() => {
    const pendingRun = project.run(['prune', '--yes']);
    // Two complete runs of the command take long enough for a prune that ignored the lock to delete the file.
    for (let i = 0; i < 2; i++) execFileSync(process.execPath, [BIN, 'prune'], { cwd: project.dir, stdio: 'pipe' });
    project.edit('GET_b', () => {});
    return pendingRun;
  });
  lock.close();
  expect((await pruneRun).stderr).toContain('Deleted 0 recordings');
  expect(listTargets(project)).toEqual(['/a', '/b']);
});
