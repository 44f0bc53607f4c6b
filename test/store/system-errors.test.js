import { expect, test } from 'vitest';
import { Project } from '../support/project.js';
import { startUpstream } from '../support/upstream.js';

/** Returns run options that preload `source` into wsrec, to simulate an operating system or installation fault. */
function injectSystemFault(project, source) {
  project.write(
    'system.cjs',
    `const fs = require('fs'), failure = (code, message = code) => Object.assign(new Error(message), { code });\n${source}`,
  );
  return { env: { NODE_OPTIONS: '--require ./system.cjs' } };
}
const createRecording = (target, text) => ({
  wsrec: 1,
  exchanges: [{ request: { method: 'GET', target }, response: { status: 200, body: { text } } }],
});

test('retries a rename that fails transiently', async () => {
  const project = new Project();
  const options = injectSystemFault(
    project,
    `const { renameSync } = fs, codes = ['EPERM', 'EBUSY', 'EPERM'];
    fs.renameSync = (...args) => { if (codes.length) throw failure(codes.pop()); renameSync(...args); };`,
  );
  const wsrec = await project.start(['record', '--upstream', (await startUpstream()).url], options);
  expect(await wsrec.text('/a')).toBe('reply 1');
  expect((await wsrec.stop()).status).toBe(0);
  expect(project.exchanges()).toHaveLength(1);
});

test.for([
  ['cannot be created', "throw failure('ENOSPC')"],
  [
    'emits an error',
    "const watcher = new (require('events'))(); watcher.close = () => {}; setImmediate(() => watcher.emit('error', failure('EPERM'))); return watcher",
  ],
])('polls a directory whose watcher %s', async ([, watch]) => {
  const project = new Project();
  project.write('recordings/deep/a.json', createRecording('/a', 'old'));
  const wsrec = await project.start(['serve'], injectSystemFault(project, `fs.watch = () => { ${watch} };`));
  for (const [file, text] of [
    ['deep/a.json', 'edited'],
    ['new/b.json', 'added'],
  ]) {
    project.write(`recordings/${file}`, createRecording(`/${text}`, text));
    await expect.poll(() => wsrec.text(`/${text}`)).toBe(text);
  }
});

test.for([
  ["failure('', 'Could not locate the bindings file')", /has no binary.*Run "npm rebuild better-sqlite3"/],
  ["failure('MODULE_NOT_FOUND')", /is not installed.*Run "npm install --save-dev better-sqlite3@12"/],
  ["failure('ERR_DLOPEN_FAILED', 'built for\\nanother Node.')", /\(built for another Node\)\. Run "npm rebuild/],
])('explains %s when no SQLite driver is available', async ([error, expectedMessage]) => {
  const project = new Project();
  project.write('recordings/a.json', createRecording('/a', 'a'));
  const options = injectSystemFault(
    project,
    `const Module = require('module'), { _load } = Module;
    Module._load = (name, ...rest) => { if (/^(better-sqlite3|node:sqlite)$/.test(name)) throw ${error}; return _load(name, ...rest); };`,
  );
  for (const args of [['serve'], ['record', '--forward']])
    expect(await project.run(args, options)).toMatchObject({
      status: 2,
      stderr: expect.stringMatching(expectedMessage),
    });
});
