import { once } from 'node:events';
import { createServer as createHttpServer, request } from 'node:http';
import http2 from 'node:http2';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test } from 'vitest';
import { launchProcess, Project } from '../support/project.js';
import { createCertificate, startUpstream } from '../support/upstream.js';

async function sendHttp2(url, path, { body, headers, ca } = {}) {
  const session = http2.connect(url, { ca });
  onTestFinished(() => session.destroy());
  const stream = session.request({ ':path': path, ':method': body ? 'POST' : 'GET', ...headers });
  const trailerFields = {};
  stream.on('trailers', (trailers) => (trailerFields.trailers = { ...trailers })).end(body);
  const [head] = await once(stream, 'response');
  const content = await text(stream);
  return { head, text: content, ...trailerFields };
}

async function listenOnLoopback(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return `127.0.0.1:${server.address().port}`;
}

test('serves HTTP/1.1 and HTTP/2, with and without TLS, on one port and replays a recording over each', async () => {
  const project = new Project();
  const upstream = await startUpstream(({ url, body, headers }, response) => {
    response
      .writeHead(200, [
        'Set-Cookie',
        'a=',
        'Set-Cookie',
        'b=',
        'ETag',
        '1',
        'ETag',
        '2',
        'Location',
        `${upstream.url}/next`,
      ])
      .addTrailers({ 'x-sum': '1' });
    return `${url} ${body} ${headers.cookie}`;
  });
  await project.record(upstream, async (wsrec) => {
    await wsrec.send('/one', { body: 'x' });
    await sendHttp2(wsrec.url, '/two', { body: 'y', headers: { cookie: ['a=', 'b='] } });
  });

  const wsrec = await project.serve();
  const secure = `https://localhost:${wsrec.port}`;
  const ca = await wsrec.text('/__wsrec/ca.pem');
  expect(await wsrec.text('/two', { body: 'y' })).toBe('/two y a=; b=');
  for (const url of [wsrec.url, secure]) {
    expect(await sendHttp2(url, '/one', { body: 'x', ca })).toMatchObject({
      text: '/one x undefined',
      head: { 'set-cookie': ['a=', 'b='], location: `${url}/next`, 'x-wsrec-result': 'replayed' },
      trailers: { 'x-sum': '1' },
    });
  }
  project.write('ca.pem', ca);
  for (const [flag, url, version] of [
    ['--http1.1', secure, '1.1'],
    ['--http2', secure.replace('localhost', '127.0.0.1'), '2'],
    ['--http2-prior-knowledge', wsrec.url, '2'],
    ['--http2', wsrec.url, '1.1'],
  ]) {
    const { stdout } = await launchProcess([
      'curl',
      '-sS',
      flag,
      '--cacert',
      project.path('ca.pem'),
      '-d',
      'x',
      '-H',
      'content-type:',
      '-w',
      ' %{http_version}',
      `${url}/one`,
    ]).exited;
    expect(stdout).toBe(`/one x undefined ${version}`);
  }
  expect((await sendHttp2(wsrec.url, '/none')).head[':status']).toBe(501);
});

test('propagates and does not save an aborted exchange over HTTP/2', async () => {
  const project = new Project();
  const upstream = await startUpstream((_, response) => void response.write('half', () => response.destroy()));
  await project.record(upstream, async ({ url }) => {
    const session = http2.connect(url);
    onTestFinished(() => session.destroy());
    const upload = session.request({ ':method': 'POST', ':path': '/upload' }).on('error', () => {});
    await new Promise((resolve) => upload.write('half', resolve));
    upload.destroy(new Error('gone'));
    await expect(sendHttp2(url, '/')).rejects.toThrow('NGHTTP2_INTERNAL_ERROR');
  });
  expect([project.files(), upstream.requests.map(({ url }) => url)]).toEqual([[], ['/']]);
});

test.for(['http', 'https'])('records an %s upstream that supports only HTTP/2', async (scheme) => {
  const project = new Project();
  const handleRequest = async (incoming, response) => response.end(`${incoming.httpVersion} ${await text(incoming)}`);
  const server =
    scheme === 'http'
      ? http2.createServer(handleRequest)
      : http2.createSecureServer(createCertificate(project), handleRequest);
  const { value } = await project.record(
    { url: `${scheme}://${await listenOnLoopback(server)}` },
    async (wsrec) => [await wsrec.text('/', { body: 'a' }), await wsrec.text('/')],
    '--insecure',
  );
  expect(value).toEqual(['2.0 a', '2.0 ']);
  expect(await (await project.serve()).text('/', { body: 'a' })).toBe('2.0 a');
});

describe('upstream TLS', () => {
  test('supports a private CA and a client certificate, and names the missing flag', async () => {
    const project = new Project();
    const server = createCertificate(project);
    const client = createCertificate(project, 'client');
    const upstream = await startUpstream(({ socket }) => socket.getPeerCertificate().subject.CN, {
      ...server,
      ca: client.cert,
      requestCert: true,
    });
    const recordWithFlags = async (...args) =>
      (await project.record(upstream, (wsrec) => wsrec.text('/'), ...args)).value;
    expect(await recordWithFlags()).toContain('--upstream-ca');
    expect(await recordWithFlags('--upstream-ca', server.file)).toContain('--upstream-cert');
    expect(await recordWithFlags('--insecure', '--upstream-cert', client.file, '--upstream-key', client.keyFile)).toBe(
      'client',
    );
    project.write('wsrec.yaml', 'upstreamCa: server.pem\nupstreamCert: client.pem\nupstreamKey: client.key');
    expect(await recordWithFlags()).toBe('client');
    await expect(recordWithFlags('--upstream-key', server.keyFile)).rejects.toThrow('is not that of the certificate');
    await expect(recordWithFlags('--upstream-ca', server.keyFile)).rejects.toThrow("doesn't hold a certificate");
  });

  test('connects through a corporate proxy for HTTP and HTTPS', async () => {
    const project = new Project();
    const certificate = createCertificate(project);
    const proxiedRequests = [];
    const corporateProxy = createHttpServer((incoming, response) => {
      proxiedRequests.push(`${incoming.url} ${incoming.headers['proxy-authorization']}`);
      incoming.pipe(request(incoming.url, { agent: false }, (upstreamResponse) => upstreamResponse.pipe(response)));
    }).on('connect', ({ url, headers }, socket) => {
      proxiedRequests.push(url);
      if (!headers['proxy-authorization']) return socket.end('HTTP/1.1 407 Who\r\n\r\n');
      socket.on('error', () => {}).write('HTTP/1.1 200 OK\r\n\r\n');
      return socket.pipe(connect(url.split(':')[1], '127.0.0.1').on('error', () => {})).pipe(socket);
    });
    const address = await listenOnLoopback(corporateProxy);
    const plain = await startUpstream();
    const secure = await startUpstream(undefined, certificate);
    const recordViaProxy = async (upstream, userInfo) =>
      (
        await project.record(
          upstream,
          (wsrec) => wsrec.text('/a'),
          '--upstream-proxy',
          `http://${userInfo}${address}`,
          '--upstream-ca',
          certificate.file,
        )
      ).value;
    expect([await recordViaProxy(plain, 'a:b@'), await recordViaProxy(secure, 'a:b@')]).toEqual(['reply 1', 'reply 1']);
    expect(proxiedRequests).toEqual([`${plain.url}/a Basic YTpi`, new URL(secure.url).host]);
    expect(await recordViaProxy(secure, '')).toContain('returned 407');
  });
});
