import { once } from 'node:events';
import http2 from 'node:http2';
import net from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { sendRaw } from '../support/client.js';
import { Project } from '../support/project.js';
import { repeatSerially } from '../support/stubs.js';

async function listenOnLoopback(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return { url: `http://127.0.0.1:${server.address().port}` };
}

const NONCONFORMING_HEADS = {
  '/feeds': 'HTTP/1.1 200 OK\nX-Kind: a b\nContent-Length: 4\n\n',
  '/space': 'HTTP/1.1 200 OK\r\nX-Kind : a b\r\nContent-Length\t: 4\r\n\r\n',
  '/twice': 'HTTP/1.1 200 OK\r\nContent-Length: 4\r\nX-Kind: a b\r\ncontent-length: 4, 4\r\n\r\n',
  '/folded': 'HTTP/1.1 200 OK\r\nX-Kind: a\r\n  b\r\nContent-Length: 4\r\n\r\n',
  '/interim': 'HTTP/1.1 100 Continue\n\nHTTP/1.1 200\nX-Kind: a b\r\nContent-Length: 4\n\r\n',
};

test('records and replays malformed response heads that curl accepts on one connection, and rejects malformed requests', async () => {
  const responses = {
    ...NONCONFORMING_HEADS,
    '/rival': 'HTTP/1.1 200 OK\r\nContent-Length: 4\r\nContent-Length: 3\r\n\r\n',
  };
  let connectionCount = 0;
  const device = net.createServer({ noDelay: true }, (socket) => {
    connectionCount++;
    socket.on('error', () => {});
    socket.on('data', async (request) => {
      for (const character of `${responses[String(request).split(' ')[1]]}a\n\nb`)
        await new Promise((resolve) => socket.write(character, resolve));
    });
  });
  const expectResponses = async ({ send }) => {
    for (const path of Object.keys(NONCONFORMING_HEADS))
      expect(await send(path), path).toMatchObject({ status: 200, text: 'a\n\nb', headers: { 'x-kind': 'a b' } });
  };
  const project = new Project();
  await project.record(await listenOnLoopback(device), async (wsrec) => {
    await expectResponses(wsrec);
    expect(connectionCount).toBe(1);
    expect(await wsrec.send('/rival')).toMatchObject({ status: 502, text: expect.stringContaining('not one number') });
    for (const lines of ['Host : a', 'Content-Length: 0\r\nContent-Length: 0'])
      expect(await sendRaw(wsrec.port, `POST /feeds HTTP/1.1\r\n${lines}\r\n\r\n`)).toMatch(/^HTTP\/1.1 400/);
  });
  await expectResponses(await project.serve());
});

test.each([
  ['in memory', undefined, 'Content-Length: 7\r\n'],
  ['in a file', { limits: { parseSize: '64KB' } }, ''],
])('forwards a 413 that arrives before the end of an upload buffered %s', async (_, config, length) => {
  const upstream = net.createServer((socket) =>
    socket.once('data', () => socket.write(`HTTP/1.1 413 Too Large\r\n${length}\r\ntoo big`, () => socket.destroy())),
  );
  const body = Buffer.alloc(4_000_000, 0xff);
  const { value } = await new Project(config).record(await listenOnLoopback(upstream), ({ send }) =>
    repeatSerially(15, async () => {
      const { status, text } = await send('/upload', { body });
      return `${status} ${text}`;
    }),
  );
  expect(new Set(value)).toEqual(new Set(['413 too big']));
});

test('treats an HTTP/2 response that is reset with NO_ERROR as complete only if it matches Content-Length', async () => {
  // Node's HTTP/2 server can't reset a stream without ending it first, so the test encodes the frames itself.
  const encodeFrame = (type, flags, stream, payload = Buffer.alloc(0)) =>
    Buffer.concat([Buffer.from([0, 0, payload.length, type, flags, 0, 0, 0, stream]), payload]);
  const DATA = 0;
  const HEADERS = 1;
  const RST_STREAM = 3;
  const SETTINGS = 4;
  const END_HEADERS = 4;
  const okWithLength5 = Buffer.from([0x88, 0x0f, 0x0d, 1, 0x35]);
  const bodies = ['he', 'hello'];
  const upstream = net.createServer((socket) => {
    let buffered = Buffer.alloc(0);
    let offset = 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'.length;
    socket.on('error', () => {}).write(encodeFrame(SETTINGS, 0, 0));
    socket.on('data', (data) => {
      buffered = Buffer.concat([buffered, data]);
      for (
        ;
        buffered.indexOf('PRI') === 0 && offset + 9 <= buffered.length;
        offset += 9 + buffered.readUIntBE(offset, 3)
      ) {
        if (buffered[offset + 3] !== HEADERS) continue;
        const stream = buffered[offset + 8];
        socket.write(encodeFrame(HEADERS, END_HEADERS, stream, okWithLength5));
        socket.write(encodeFrame(DATA, 0, stream, Buffer.from(bodies.shift())));
        socket.write(encodeFrame(RST_STREAM, 0, stream, Buffer.alloc(4, http2.constants.NGHTTP2_NO_ERROR)));
      }
    });
  });
  const project = new Project();
  await project.record(await listenOnLoopback(upstream), async ({ send }) => {
    await expect(send('/short')).rejects.toThrow();
    expect((await send('/whole')).text).toBe('hello');
  });
  expect(project.exchanges().map(({ request }) => request.target)).toEqual(['/whole']);
});
