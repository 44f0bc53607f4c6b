import { once } from 'node:events';
import { join } from 'node:path';
import { MessageChannel, receiveMessageOnPort, Worker } from 'node:worker_threads';
import { expect, test } from 'vitest';
import { Directory } from '../../src/store/files/directory.ts';
import { tryReadFile } from '../../src/store/index/indexing/batches.ts';
import { Project, ROOT } from '../support/project.js';

const CONFIG = { operations: { 'GET /items': { key: ['query:n'] } } };

function createProject(count) {
  const project = new Project(JSON.stringify(CONFIG));
  for (let n = 0; n < count; n++) {
    const exchange = {
      request: { method: 'GET', target: `/items?n=${n}&page=1` },
      response: { status: 200, body: { text: `item ${n}` } },
    };
    project.write(`recordings/${n}.json`, { wsrec: 2, exchanges: [exchange] });
  }
  project.write('recordings/77.json', '{');
  return project;
}

test('reads files in a worker thread as on the main thread, and returns nothing for an invalid file', async () => {
  const root = createProject(150).path('recordings');
  const files = Array.from({ length: 150 }, (_, n) => ({ name: `${n}.json`, isLink: false }));
  const createCounter = () => new Int32Array(new SharedArrayBuffer(4));
  const job = { root, files, nextBatch: createCounter(), currentBatch: createCounter() };
  const { port1, port2: port } = new MessageChannel();
  await once(
    new Worker(join(ROOT, 'dist/index-worker.cjs'), { workerData: { job, port }, transferList: [port] }),
    'exit',
  );
  const batches = [];
  for (let received = receiveMessageOnPort(port1); received; received = receiveMessageOnPort(port1))
    batches.push(JSON.parse(received.message));

  const parsedFiles = batches.flatMap((batch) => batch.files);
  expect(parsedFiles).toEqual(files.map((file) => tryReadFile(new Directory(root), file)));
  expect(parsedFiles.flatMap((file, n) => (file ? [] : n))).toEqual([77]);
});

test('serves a directory that is indexed by several threads, and reports an invalid file once', async () => {
  const script = `
    for (let n = 3; n < 4000; n += 50) {
      const text = await (await fetch(process.env.WSREC_URL + '/items?page=2&n=' + n)).text();
      if (text === 'item ' + n) console.log('right');
    }`;
  const command = [process.execPath, '--input-type=module', '-e', script];
  const { stdout, stderr } = await createProject(4000).run(['serve', '--quiet', '--', ...command]);
  expect(stdout).toBe('right\n'.repeat(80));
  expect(stderr.match(/77\.json:1: the file is truncated/g)).toHaveLength(1);
});

test.for([3, 600])(
  'selects between two files that share a leaf by the preceding writes, among %i files',
  async (count) => {
    const project = createProject(count);
    const writeRecording = (name, exchange) =>
      project.write(`recordings/${name}.json`, { wsrec: 2, exchanges: [exchange] });
    for (const id of ['dark', 'light']) {
      const request = { method: 'PUT', target: '/theme', body: { text: id } };
      writeRecording(`put-${id}`, { id, request, response: { status: 204 } });
      const response = { status: 200, body: { text: id } };
      writeRecording(`get-${id}`, { follows: [id], request: { method: 'GET', target: '/theme' }, response });
    }
    const wsrec = await project.serve('--quiet');
    await wsrec.send('/theme', { method: 'PUT', body: 'light' });
    expect(await wsrec.text('/theme')).toBe('light');
  },
);

test('serves responses that overflow the memory cache, and reloads one after an edit', async () => {
  const project = new Project();
  const createBody = (n, character = 'é') => ({ n, text: character.repeat(200_000) });
  const writeRecording = (n, json) =>
    project.write(`recordings/${n}.json`, {
      wsrec: 2,
      exchanges: [{ request: { method: 'GET', target: `/${n}` }, response: { status: 200, body: { json } } }],
    });
  for (let n = 0; n < 70; n++) writeRecording(n, createBody(n));
  const wsrec = await project.start(['serve', '--quiet']);
  for (let round = 0; round < 2; round++)
    for (let n = 0; n < 70; n++) expect(await wsrec.text(`/${n}`)).toBe(JSON.stringify(createBody(n)));

  writeRecording(69, createBody(69, 'x'));
  await expect.poll(() => wsrec.text('/69')).toBe(JSON.stringify(createBody(69, 'x')));
});

test('names the file of a response that is too deeply nested to serialize, and serves other requests', async () => {
  const project = new Project();
  const serializeRecording = (target, json) =>
    `{"wsrec":2,"exchanges":[{"request":{"method":"GET","target":"${target}"},"response":{"status":200,"body":{"json":${json}}}}]}`;
  project.write('recordings/deep.json', serializeRecording('/deep', '['.repeat(50_000) + ']'.repeat(50_000)));
  project.write('recordings/flat.json', serializeRecording('/flat', '[1]'));
  const wsrec = await project.start(['serve', '--quiet']);
  expect(await wsrec.text('/deep')).toMatch(/Can't replay recordings.deep\.json: .*under .?"text/);
  expect(await wsrec.text('/flat')).toBe('[1]');
  expect(await wsrec.send('/deeper')).toMatchObject({ status: 501, result: 'miss' });
});
