import { createHash, randomBytes } from 'node:crypto';
import { gunzipSync, gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { Project } from '../support/project.js';
import { startUpstream } from '../support/upstream.js';

const computeMd5 = (bytes, encoding = 'hex') => createHash('md5').update(bytes).digest(encoding);
const GZIP = { 'accept-encoding': 'gzip' };

/** Starts an object store that, like S3, sends the stored gzip bytes regardless of Accept-Encoding. */
const startStore = (objects) =>
  startUpstream(({ url, headers }, response) => {
    const object = objects[url];
    const [from = 0, to = object.length - 1] = headers.range?.match(/\d+/g).map(Number) ?? [];
    const bytes = object.subarray(from, to + 1);
    const range = headers.range && { 'Content-Range': `bytes ${from}-${to}/${object.length}` };
    const checksums = { ETag: `"${computeMd5(object)}"`, 'Content-MD5': computeMd5(bytes, 'base64') };
    response.writeHead(range ? 206 : 200, {
      'Content-Encoding': 'gzip',
      'Content-Length': bytes.length,
      ...checksums,
      ...range,
    });
    response.end(bytes);
  });

const normalizeResponse = ({ status, bytes, headers }) => ({
  status,
  bytes,
  headers: { ...headers, date: '', 'x-wsrec-result': '' },
});

test('replays a gzip-stored object with its original bytes and headers, and stores it in readable form', async () => {
  const objects = {
    '/small': gzipSync('{"total":42}', { level: 9 }),
    '/large': gzipSync(randomBytes(9000).toString('hex')),
    '/empty': gzipSync(''),
  };
  const upstream = await startStore(objects);
  const requests = [
    ['/small', {}],
    ['/small', { method: 'HEAD' }],
    ['/small', { headers: { range: 'bytes=0-', ...GZIP } }],
    ['/small', { headers: { range: 'bytes=4-15' } }],
    ['/large', { headers: GZIP }],
    ['/empty', {}],
  ];
  const sendRequests = (wsrec) =>
    Promise.all(requests.map(async (request) => normalizeResponse(await wsrec.send(...request))));
  const project = new Project();
  const { value } = await project.record(upstream, sendRequests);
  expect(value[0].bytes).toEqual(objects['/small']);
  expect(project.dumpFiles()).toContain('"total": 42');

  const wsrec = await project.clone().serve();
  expect(await sendRequests(wsrec)).toEqual(value);
  expect((await wsrec.send('/large')).bytes).toEqual(objects['/large']);
});

test('redacts a secret in both the decoded and the compressed form, and replays an edit', async () => {
  const upstream = await startStore({ '/login': gzipSync('{"password":"hunter2-hunter2"}'), '/note': gzipSync('old') });
  const project = new Project();
  await project.record(upstream, (wsrec) => Promise.all([wsrec.send('/login'), wsrec.send('/note')]));
  const storedBodies = project
    .exchanges()
    .map(({ response }) => gunzipSync(Buffer.from(response.body.wire.base64, 'base64')));
  expect(storedBodies.join() + project.dumpFiles()).not.toContain('hunter2');
  project.edit('note', ({ exchanges }) => (exchanges[0].response.body.text = 'new'));

  const wsrec = await project.serve();
  expect(String(gunzipSync((await wsrec.send('/login')).bytes))).toContain('redacted-password');
  const { bytes, headers } = await wsrec.send('/note');
  expect([String(gunzipSync(bytes)), headers.etag]).toEqual(['new', `"${computeMd5(bytes)}"`]);
});
