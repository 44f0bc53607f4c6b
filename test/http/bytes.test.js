import { randomBytes } from 'node:crypto';
import zlib from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { withBody } from '../support/client.js';
import { Project } from '../support/project.js';
import { startUpstream } from '../support/upstream.js';

const toLatin1 = (text) => Buffer.from(text, 'latin1');
const BODIES = {
  'Latin-1': ['text/plain; charset=ISO-8859-1', toLatin1('Müller'), 'text'],
  'Latin-1 declared as UTF-8': ['application/json; charset=utf-8', toLatin1('{"a":"Müller"}'), 'json'],
  Shift_JIS: ['text/plain; charset=Shift_JIS', Buffer.from([0x93, 0xfa, 0x96, 0x7b]), 'text'],
  'UTF-16 XML': ['text/xml', Buffer.from('\ufeff<a>Müller</a>', 'utf16le'), 'text'],
  'a BOM': ['application/json', '\ufeff{"a":1}', 'text'],
  'mixed line endings': ['text/plain', 'a\r\nb\nc\rd\u2028', 'text'],
  'a PDF sent as text': ['text/plain', toLatin1('%PDF-1.4\n\0\x01\xff\r\n\n'), 'file'],
  'JSON with no content type': [undefined, '{"a":[1,2]}', 'json'],
  'indented JSON': ['application/json', '{\n  "a": [\n    1\n  ]\n}\n', 'json'],
  'malformed XML': ['text/xml', '<a><b></a>', 'text'],
  'non-canonical JSON': ['application/json', '{"n": 12345678901234567890, "p": 1.50, "s": "\\u00e9\\/"}', 'text'],
  'numeric and repeated keys': ['application/json', '{"b":1,"2":1,"1":1,"b":2}', 'text'],
  'a key named __proto__': ['application/json', '{"__proto__":{"a":1}}', 'json'],
  'two megabytes of lines': ['text/plain', 'a line\n'.repeat(300_000), 'file'],
  'a body over the in-memory limit': ['application/octet-stream', randomBytes(17 << 20), 'file'],
};

test('replays bodies byte for byte, also from a checkout with core.autocrlf', async () => {
  const cases = Object.entries(BODIES);
  const upstream = await startUpstream(({ body, headers }, response) => {
    if (headers['content-type']) response.setHeader('Content-Type', headers['content-type']);
    return body;
  });
  const checkBodies = async (wsrec, result) => {
    for (const [i, [name, [type, body]]] of cases.entries()) {
      const response = await wsrec.send(`/case${i}_`, type ? withBody(type, body) : { body });
      expect.soft([response.result, response.bytes.equals(Buffer.from(body))], name).toEqual([result, true]);
    }
  };
  const project = new Project();
  await project.record(upstream, (wsrec) => checkBodies(wsrec, 'recorded'));
  for (const { request, response } of project.exchanges()) {
    const [name, [, , storageKey]] = cases[/\d+/.exec(request.target)];
    expect.soft(response.body, name).toHaveProperty(storageKey);
  }
  const clone = project.clone('-c', 'core.autocrlf=true');
  expect(clone.read(clone.files()[0])).toContain('\r\n');
  await checkBodies(await clone.serve(), 'replayed');
});

test('applies selectors to the decoded text', async () => {
  const project = new Project('operations:\n  POST /:\n    key: [//name]');
  await project.record(await startUpstream(), (wsrec) =>
    wsrec.send(
      '/',
      withBody('text/xml', toLatin1('<?xml version="1.0" encoding="windows-1252"?><name>\x80 Müller</name>')),
    ),
  );
  expect(await (await project.serve()).text('/', withBody('text/xml', '<name>€ Müller</name>'))).toBe('reply 1');
});

describe('a compressed response', () => {
  const TEXT = '{"greeting":"hello"}';
  // Builds a zstd frame with one raw block, because Node 20 has no zstd encoder.
  const encodeZstd = (text) =>
    Buffer.concat([
      Buffer.from([0x28, 0xb5, 0x2f, 0xfd, 0x20, text.length, (text.length << 3) | 1, 0, 0]),
      Buffer.from(text),
    ]);
  const recordEncoded = async (coding, bytes) => {
    const project = new Project();
    const upstream = await startUpstream((_, response) =>
      response.writeHead(200, { 'Content-Encoding': coding }).end(bytes),
    );
    const { value, stderr } = await project.record(upstream, (wsrec) =>
      wsrec.send('/', { headers: { 'accept-encoding': coding } }),
    );
    expect(value.bytes).toEqual(bytes);
    const wsrec = await project.serve();
    return {
      project,
      stderr,
      getResponse: (accepted) => wsrec.send('/', { headers: accepted ? { 'accept-encoding': accepted } : {} }),
    };
  };

  test.for([
    ['gzip', zlib.gzipSync, zlib.gunzipSync],
    ['br', zlib.brotliCompressSync, zlib.brotliDecompressSync],
    ['deflate', zlib.deflateSync, zlib.inflateSync],
    ['deflate', zlib.deflateRawSync, zlib.inflateSync],
    ['gzip, br', (text) => zlib.brotliCompressSync(zlib.gzipSync(text)), zlib.gunzipSync],
    ['zstd', encodeZstd, (bytes) => bytes],
  ])(
    'in %s is stored decoded, and is replayed in an encoding that the client accepts',
    async ([coding, encode, decode]) => {
      const { project, getResponse } = await recordEncoded(coding, encode(TEXT));
      expect(project.exchanges()[0].response.body).toEqual({ json: { greeting: 'hello' } });
      expect(String(decode((await getResponse(coding)).bytes))).toBe(TEXT);
      for (const accepted of [undefined, 'identity', '*;q=0, identity']) {
        const { text, headers } = await getResponse(accepted);
        expect([text, headers['content-encoding']]).toEqual([TEXT, undefined]);
      }
      expect(String(zlib.gunzipSync((await getResponse('gzip, identity;q=0')).bytes))).toBe(TEXT);
    },
  );

  test.for([
    ['compress', Buffer.from('\x1f\0abc')],
    ['gzip', zlib.gzipSync(TEXT).subarray(0, 15)],
    ['zstd', Buffer.from('no zstd at all, however long it goes on')],
  ])("in %s is stored verbatim if it can't be decoded", async ([coding, bytes]) => {
    const { getResponse, stderr } = await recordEncoded(coding, bytes);
    expect(await getResponse()).toMatchObject({ bytes, headers: { 'content-encoding': coding } });
    expect(stderr).toContain("can't be decoded");
  });
});
