import { once } from 'node:events';
import { request } from 'node:http';
import { connect } from 'node:net';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { sendRaw } from '../support/client.js';
import { Project } from '../support/project.js';
import { createLatch, startUpstream } from '../support/upstream.js';

/** Runs `check` once while recording and once on replay. */
async function checkLiveAndReplayed(upstream, check, project = new Project()) {
  await project.record(upstream, check);
  await check(await project.serve());
  return project;
}
const REQUEST_TAIL = 'HTTP/1.1\r\nHost: a\r\nConnection: close\r\n';

describe('headers', () => {
  test.for([
    ['a buffered response', false],
    ['a streaming response', true],
  ])('of %s preserve their order, case, duplicates and bytes', async ([, isStreamed]) => {
    const rawHeaders = [
      'set-COOKIE',
      'a=',
      'X-Name',
      'M\xfcller',
      'Set-Cookie',
      'b=',
      'X-Big',
      'x'.repeat(32_000),
      'Content-Disposition',
      'attachment; filename="\xc3\xbc"',
    ];
    const upstream = await startUpstream((_, response) => {
      response.writeHead(299, 'Fine, Thanks', [
        ...rawHeaders,
        'Connection',
        'close, X-Hop',
        'X-Hop',
        '1',
        'Content-Type',
        isStreamed ? 'text/event-stream' : 'text/plain',
      ]);
      response.write(Buffer.from('data: 1\n\n'), () => setTimeout(() => response.end(), isStreamed ? 20 : 0));
    });
    await checkLiveAndReplayed(upstream, async (wsrec) => {
      const response = await wsrec.send('/');
      expect(response.rawHeaders.slice(0, rawHeaders.length)).toEqual(rawHeaders);
      expect([response.status, response.statusMessage, response.headers['x-hop']]).toEqual([
        299,
        'Fine, Thanks',
        undefined,
      ]);
    });
  });

  test('and the request target are forwarded verbatim', async () => {
    const upstream = await startUpstream();
    const targets = ['/a%2Fb/../c//?', `/"'{}|^?a=b+c%20d&e="{}"`, '//x/./y'];
    await checkLiveAndReplayed(upstream, async ({ port }) => {
      for (const [i, target] of targets.entries()) {
        const lines = `X-One: 1\r\nx-one: 2\r\nX-Name: M\xfcller\r\nX-Big: ${'x'.repeat(32_000)}\r\nKeep-Alive: 1\r\n`;
        expect(await sendRaw(port, `GET ${target} ${REQUEST_TAIL}${lines}\r\n`)).toContain(`reply ${i + 1}`);
      }
    });
    expect(upstream.requests.map(({ url }) => url)).toEqual(targets);
    expect(upstream.requests[0].rawHeaders).toEqual([
      'Host',
      new URL(upstream.url).host,
      'X-One',
      '1',
      'X-One',
      '2',
      'X-Name',
      'M\xfcller',
      'X-Big',
      'x'.repeat(32_000),
      'Connection',
      'keep-alive',
    ]);
  });
});

test('sends no body for HEAD, 204 and 304, and never replays a 304 to a client without the matching ETag', async () => {
  const upstream = await startUpstream(({ url, method, headers }, response) => {
    if (method === 'HEAD') return response.writeHead(200, { 'Content-Length': 1234 }).end();
    const conditionalStatus = headers['if-none-match'] ? 304 : 200;
    return response.writeHead(url === '/none' ? 204 : conditionalStatus, { ETag: '"1"' }).end('whole');
  });
  const withEntityTag = (tag) => ({ headers: { 'if-none-match': tag } });
  const project = await checkLiveAndReplayed(upstream, async (wsrec) => {
    expect(await wsrec.send('/', { method: 'HEAD' })).toMatchObject({
      text: '',
      headers: { 'content-length': '1234' },
    });
    expect((await wsrec.send('/none')).headers).not.toHaveProperty('content-length');
    expect(await wsrec.send('/', withEntityTag('"1"'))).toMatchObject({ status: 304, text: '' });
    expect(await wsrec.send('/')).toMatchObject({ status: 200, text: 'whole' });
  });
  expect(await (await project.serve()).send('/', withEntityTag('"2"'))).toMatchObject({ status: 200, text: 'whole' });
});

describe('HTTP/1 protocol features', () => {
  test('supports Expect, a chunked DELETE, early hints and trailers in both directions', async () => {
    const upstream = await startUpstream(({ body, trailers, headers }, response) => {
      response.writeEarlyHints({ link: '</a.css>; rel=preload' });
      response
        .writeHead(200, { Trailer: 'X-Sum' })
        .addTrailers({ 'X-Sum': `${body} ${trailers['x-in']} ${headers['transfer-encoding']}` });
      return 'done';
    });
    await checkLiveAndReplayed(upstream, async ({ url }) => {
      const outgoing = request(url, {
        method: 'DELETE',
        agent: false,
        headers: { expect: '100-continue', 'transfer-encoding': 'chunked' },
      });
      const interimStatuses = [];
      outgoing.on('information', ({ statusCode }) => interimStatuses.push(statusCode));
      await once(outgoing, 'continue');
      outgoing.addTrailers({ 'x-in': 'in' });
      const [response] = await once(outgoing.end('abc'), 'response');
      await once(response.resume(), 'end');
      expect([interimStatuses, response.trailers]).toEqual([[100, 103], { 'x-sum': 'abc in chunked' }]);
    });
  });

  test('omits announced trailers for HTTP/1.0 and HEAD', async () => {
    const upstream = await startUpstream(({ method, socket }) => {
      socket.end(
        `HTTP/1.1 200 OK\r\nConnection: close\r\nTrailer: X\r\nTransfer-Encoding: chunked\r\n\r\n${method === 'HEAD' ? '' : '2\r\nok\r\n0\r\nX: 1\r\n\r\n'}`,
      );
    });
    await checkLiveAndReplayed(upstream, async (wsrec) => {
      expect(await sendRaw(wsrec.port, 'GET / HTTP/1.0\r\n\r\n')).toMatch(/^HTTP\/1.1 200 [^]*\r\n\r\nok$/);
      expect((await wsrec.send('/', { method: 'HEAD' })).status).toBe(200);
    });
  });

  test('responds to pipelined requests in order, and treats a declined upgrade as a plain request', async () => {
    await checkLiveAndReplayed(await startUpstream(({ url, body }) => `<${url}${body}>`), async ({ port }) => {
      const upgrade =
        'POST /a HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: h2c\r\nContent-Length: 1\r\nConnection: close\r\n\r\nx';
      expect(await sendRaw(port, upgrade)).toContain('</ax>');
      expect(await sendRaw(port, `GET /b HTTP/1.1\r\nHost: a\r\n\r\nGET /c ${REQUEST_TAIL}\r\n`)).toMatch(
        /<\/b>[^]*<\/c>/,
      );
    });
  });

  test('accepts a close-delimited response and rejects a status below 100', async () => {
    const upstream = await startUpstream(
      ({ url, socket }) => void socket.end(url === '/' ? 'HTTP/1.0 200 OK\r\n\r\nold' : 'HTTP/1.1 099 Odd\r\n\r\n'),
    );
    const project = await checkLiveAndReplayed(upstream, async (wsrec) => expect(await wsrec.text('/')).toBe('old'));
    expect((await project.record(upstream, (wsrec) => wsrec.send('/odd'))).value.status).toBe(502);
    expect(project.files()).toHaveLength(1);
  });

  test('retries a read but not a write when an idle connection was closed', async () => {
    const upstream = await startUpstream(({ socket, number }) =>
      number === 2 || number === 4 ? void socket.destroy() : `reply ${number}`,
    );
    const { value } = await new Project().record(upstream, async (wsrec) => [
      await wsrec.text('/1'),
      await wsrec.text('/2'),
      (await wsrec.send('/3', { body: 'x' })).status,
    ]);
    expect(value).toEqual(['reply 1', 'reply 3', 502]);
  });
});

describe('response rewriting', () => {
  test('rewrites URLs in headers to the address that the client used, including prefix and cassette', async () => {
    const upstream = await startUpstream((_, response) => {
      const { url } = upstream;
      response.writeHead(302, {
        Location: `${url}/v1/next?a=1`,
        'Content-Location': '/v1/here',
        Link: `<${url}/v1?page=2>; rel="next", <${url}/v12>; rel="other", <https://example.com/>; rel="far"`,
        'Set-Cookie': ['a=; Path=/v1/in; SameSite=None; Secure; HttpOnly', 'b=; path=/', '__Host-c=; Path=/; Secure'],
      });
      return '';
    });
    const project = new Project({ upstreams: { '/api': `${upstream.url}/v1` } });
    await checkLiveAndReplayed(
      upstream,
      async (wsrec) => {
        const prefix = '/__wsrec/c/one/api';
        expect((await wsrec.send(`${prefix}/start`, { headers: { host: 'proxy.test:1' } })).headers).toMatchObject({
          location: `http://proxy.test:1${prefix}/next?a=1`,
          'content-location': `${prefix}/here`,
          link: `<http://proxy.test:1${prefix}?page=2>; rel="next", <${upstream.url}/v12>; rel="other", <https://example.com/>; rel="far"`.replace(
            upstream.url,
            'http://proxy.test:1/__wsrec/c/one',
          ),
          'set-cookie': [`a=; Path=${prefix}/in; HttpOnly`, `b=; path=${prefix}`, '__Host-c=; Path=/; Secure'],
        });
        project.write('wsrec.yaml', { upstream: upstream.url });
      },
      project,
    );
  });

  test('rewrites the addresses and imports of a compressed WSDL but not its namespaces', async () => {
    const createWsdl = (address, namespace) =>
      `<definitions xmlns="http://schemas.xmlsoap.org/wsdl/" targetNamespace="${namespace}/ns"><import location='${address}/a?b=1&amp;c'/><port><address location="${address}/soap"/></port></definitions>`;
    const upstream = await startUpstream((_, response) =>
      response
        .writeHead(200, { 'Content-Type': 'text/xml', 'Content-Encoding': 'gzip' })
        .end(gzipSync(createWsdl(upstream.url, upstream.url))),
    );
    await checkLiveAndReplayed(upstream, async ({ url }) =>
      expect(await (await fetch(`${url}/soap?wsdl`)).text()).toBe(createWsdl(url, upstream.url)),
    );
  });

  test('rewrites other bodies only with `rewriteBodies`, which record suggests', async () => {
    const createPage = (url) => `{"next":"${url}/2","self":"${url.replaceAll('/', '\\/')}"}`;
    const upstream = await startUpstream(() => createPage(upstream.url));
    const project = new Project();
    const { value, stderr } = await project.record(upstream, (wsrec) => wsrec.text('/'));
    expect([value, stderr]).toEqual([createPage(upstream.url), expect.stringContaining('rewriteBodies: true')]);
    project.write('wsrec.yaml', 'rewriteBodies: true');
    await checkLiveAndReplayed(
      upstream,
      async (wsrec) => expect(await wsrec.text('/')).toBe(createPage(wsrec.url)),
      project,
    );
  });

  test("shifts a cookie's expiry by the recording's age and preserves a cookie deletion", async () => {
    const project = new Project();
    await project.record(await startUpstream(), (wsrec) => wsrec.send('/'));
    project.edit('GET', ({ exchanges: [exchange] }) => {
      exchange.recorded = '2020-01-01T00:00:00Z';
      exchange.response.headers = [
        'Set-Cookie: a=1; Expires=Wed, 01 Jan 2020 01:00:00 GMT',
        'Set-Cookie: b=; Expires=Thu, 01 Jan 1970 00:00:00 GMT',
      ];
    });
    const [renewedCookie, deletedCookie] = (await (await project.serve()).send('/')).headers['set-cookie'];
    expect((Date.parse(renewedCookie.split('Expires=')[1]) - Date.now()) / 3_600_000).toBeCloseTo(1, 1);
    expect(deletedCookie).toContain('1970');
  });
});

test('allows CORS for a localhost origin on another port but not for a remote origin', async () => {
  const project = new Project();
  const upstream = await startUpstream(({ headers }, response) =>
    response.writeHead(200, { 'Access-Control-Allow-Origin': headers.origin }).end(),
  );
  const withOrigin = (origin) => ({ headers: { origin } });
  const createPreflight = (origin) => ({
    method: 'OPTIONS',
    headers: { origin, 'access-control-request-method': 'PUT', 'access-control-request-headers': 'x-wsrec-cassette' },
  });
  await project.record(upstream, (wsrec) =>
    Promise.all(
      [withOrigin, createPreflight].map((createRequest) => wsrec.send('/', createRequest('http://localhost:3000'))),
    ),
  );

  const wsrec = await project.serve();
  const pageOrigin = 'http://localhost:5173';
  const getAllowedOrigin = async (target, request) =>
    (await wsrec.send(target, request)).headers['access-control-allow-origin'];
  for (const target of ['/', '/unrecorded']) {
    for (const createRequest of [withOrigin, createPreflight]) {
      expect(await getAllowedOrigin(target, createRequest(pageOrigin))).toBe(pageOrigin);
      expect(await getAllowedOrigin(target, createRequest('https://example.com'))).not.toBe('https://example.com');
    }
  }
  expect((await wsrec.send('/', createPreflight(pageOrigin))).headers['access-control-allow-headers']).toBe(
    'x-wsrec-cassette',
  );
});

describe('propagates and does not save an aborted exchange', () => {
  test.for([[{ 'Content-Length': 100 }], [{}]])(
    'when the upstream disconnects mid-body, with the headers %j',
    async ([headers]) => {
      const project = new Project();
      const upstream = await startUpstream(
        (_, response) => void response.writeHead(200, headers).write('half', () => response.destroy()),
      );
      const { stderr } = await project.record(upstream, (wsrec) => expect(wsrec.send('/')).rejects.toThrow('aborted'));
      expect(stderr).toMatch(/aborted its response before the end\.\nwsrec: 1 request: 1 failed/);
      expect(project.files()).toEqual([]);
    },
  );

  test('when the client disconnects during the request, before the response or mid-body', async () => {
    const project = new Project();
    const requestReceived = createLatch();
    const upstream = await startUpstream(
      ({ url }, response) =>
        void (url === '/wait'
          ? requestReceived.open()
          : response.writeHead(200, { 'Content-Length': 100 }).write('half')),
    );
    const { status } = await project.record(upstream, async (wsrec) => {
      connect(wsrec.port, '127.0.0.1').end(`POST /send ${REQUEST_TAIL}Content-Length: 100\r\n\r\nhalf`).resume();
      const waitingSocket = connect(wsrec.port, '127.0.0.1');
      waitingSocket.write(`GET /wait ${REQUEST_TAIL}\r\n`);
      await requestReceived.opened;
      waitingSocket.destroy();
      await wsrec.send('/body', { onPart: () => 'abort' });
      await expect.poll(() => upstream.sockets.size).toBe(0);
    });
    expect(upstream.requests.map(({ url }) => url)).toEqual(['/wait', '/body']);
    expect(status).toBe(0);
    // /wait may be a long poll, so it is saved as open. Neither partial body is saved.
    expect(project.exchanges()).toMatchObject([{ request: { target: '/wait' }, response: { status: 0, open: true } }]);
  });
});
