import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { sendRaw, withBody, withXml } from '../support/client.js';
import { Project } from '../support/project.js';
import { startUpstream } from '../support/upstream.js';

const BOMB = gzipSync(Buffer.alloc(20 << 20));

test("rejects a request over a limit with the limit's name, and serves the next request", async () => {
  const project = new Project('limits: { bodySize: 100KB, decompressedSize: 1MB, headerSize: 8KB }');
  const upstream = await startUpstream();
  await project.record(upstream, async (wsrec) => {
    const getRejection = async (request) =>
      wsrec.send('/', request).then(({ status, text }) => `${status} ${/limits\.\w+ \(.*\)/.exec(text)}`);
    expect(await getRejection({ body: 'x'.repeat(200_000), headers: { 'transfer-encoding': 'chunked' } })).toBe(
      '413 limits.bodySize (100 KB)',
    );
    expect(await getRejection({ body: BOMB, headers: { 'content-encoding': 'gzip' } })).toBe(
      '413 limits.decompressedSize (1 MB)',
    );
    expect(await getRejection({ headers: { big: 'x'.repeat(9000) } })).toBe('431 limits.headerSize (8 KB)');
    // The 413 is sent before any byte of the body.
    expect(
      await sendRaw(wsrec.port, 'PUT / HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 999999\r\n\r\n'),
    ).toMatch(/^HTTP\/1.1 413/);
    expect(await wsrec.text('/')).toBe('reply 1');
  });
});

test("forwards a response over a limit to the client and logs the limit's name", async () => {
  const project = new Project('limits: { bodySize: 100KB, decompressedSize: 1MB, repliesPerLeaf: 2 }');
  const upstream = await startUpstream(({ url, number }, response) => {
    if (url === '/bomb') response.setHeader('Content-Encoding', 'gzip');
    return { '/bomb': BOMB, '/large': 'x'.repeat(200_000) }[url] ?? String(number);
  });
  const { stderr } = await project.record(upstream, async (wsrec) => {
    for (const number of ['1', '2', '3']) expect(await wsrec.text('/counter')).toBe(number);
    expect((await wsrec.text('/large')).length).toBe(200_000);
    await wsrec.send('/bomb');
  });
  for (const limit of ['bodySize', 'decompressedSize', 'repliesPerLeaf']) expect(stderr).toContain(`limits.${limit}`);
  expect(project.exchanges().map(({ request }) => request.target)).toEqual(['/bomb', '/counter', '/counter']);
  expect((await (await project.serve()).send('/bomb')).bytes.equals(BOMB)).toBe(true);
});

test.for([
  [3, 0],
  [4, 1],
])(
  'with `repliesPerLeaf: 3`, a run with %i responses to one request exits with %i',
  async ([count, expectedStatus]) => {
    const project = new Project('limits: { repliesPerLeaf: 3 }');
    const { status, stderr } = await project.record(await startUpstream(), async (wsrec) => {
      for (let number = 1; number <= count; number++) expect(await wsrec.text('/counter')).toBe(`reply ${number}`);
    });
    expect(status).toBe(expectedStatus);
    expect(stderr.includes('1 of them could not be saved')).toBe(expectedStatus === 1);
  },
);

test('matches a body with 100,000 nesting levels by its bytes, with a warning', async () => {
  const project = new Project();
  const requests = [
    withBody('application/json', '['.repeat(100_000) + ']'.repeat(100_000)),
    withXml('<a>'.repeat(100_000) + '</a>'.repeat(100_000)),
    { json: { query: '{a'.repeat(100_000) } },
  ];
  const sendRequests = async (wsrec) => [
    await wsrec.text('/', requests[0]),
    await wsrec.text('/', requests[1]),
    await wsrec.text('/', requests[2]),
  ];
  const { value, stderr } = await project.record(await startUpstream(), sendRequests);
  expect(stderr).toMatch(/limits.parseDepth \(512\).*weren't redacted/);
  const wsrec = await project.serve();
  expect(await sendRequests(wsrec)).toEqual(value);
  expect((await wsrec.send('/', withBody('application/json', ` ${requests[0].body}`))).result).toBe('miss');
});

test('neither expands nor fetches XML entities', async () => {
  const project = new Project('operations:\n  POST /:\n    key: ["xpath:string(//a)"]');
  const upstream = await startUpstream();
  const entityServer = await startUpstream();
  const entities = Array.from({ length: 30 }, (_, i) => `<!ENTITY e${i + 1} "&e${i};&e${i};">`).join('');
  const request = withXml(
    `<!DOCTYPE a [<!ENTITY e0 "ha">${entities}<!ENTITY far SYSTEM "${entityServer.url}">]><a>&e30;&far;</a>`,
  );
  await project.record(upstream, (wsrec) => wsrec.send('/', request));
  expect(project.files()).toEqual([expect.stringContaining('e30-far')]);
  expect(await (await project.serve()).text('/', request)).toBe('reply 1');
  expect(entityServer.connections).toBe(0);
});
