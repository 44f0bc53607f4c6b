import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, symlinkSync } from 'node:fs';
import { createSecureServer } from 'node:http2';
import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocketServer } from 'ws';
import { launchProcess, Project, ROOT } from '../support/project.js';
import { requirePrograms } from '../support/servers.js';
import { createCertificate, startUpstream } from '../support/upstream.js';

const CLIENTS = `${ROOT}test/fixtures/clients`;
const toNodeCommand = (source) => ['--', process.execPath, '--input-type=module', '-e', source];
const joinLines = (...groups) => `${groups.flat().join('\n')}\n`;

/** Starts an HTTP and an HTTPS service, which both echo the request's path and body. */
async function startServices(project) {
  const certificate = createCertificate(project);
  const echoRequest = ({ url, body }) => url.split('?')[0] + body;
  const services = [await startUpstream(echoRequest), await startUpstream(echoRequest, certificate)];
  return { services, urls: services.map(({ url }) => url), trust: ['--upstream-ca', certificate.file] };
}

test('proxies unmodified Node clients over HTTP and TLS', { timeout: 90_000 }, async () => {
  const project = new Project();
  const { services, urls, trust: trustArgs } = await startServices(project);
  const names = 'fetch,get,agent,ca,http2,aws,axios,worker,child';
  const command = ['--forward', '--admin-token', 'sesame', '--', process.execPath, `${CLIENTS}/clients.mjs`, names];
  const responses = ['/fetch+', '/get', '/agent', '/ca', '/http2', '/aws/a', '/axios', '/worker', '/child'];
  const expected = { status: 0, stdout: joinLines(responses, responses) };
  const env = { AWS_EC2_METADATA_DISABLED: 'true' };
  expect(await project.run(['record', ...trustArgs, ...command, ...urls], { env })).toMatchObject(expected);
  expect(services.map(({ requests }) => requests.length)).toEqual([10, 10]);

  for (const service of services) await service.close();
  const replayed = await project.clone().run(['serve', ...command, ...urls], { env });
  expect(replayed).toMatchObject({ ...expected, stderr: expect.stringContaining('20 replayed') });
});

requirePrograms('openssl')('proxies an HTTP/2 client that opens its own socket', async () => {
  const project = new Project();
  const certificate = createCertificate(project);
  let liveCount = 0;
  const live = createSecureServer(certificate, ({ url }, response) => response.end(`${url} ${++liveCount}`));
  onTestFinished(() => live.close());
  await once(live.listen(0, '127.0.0.1'), 'listening');
  const command = toNodeCommand(`
    import { once } from 'node:events';
    import { readFileSync } from 'node:fs';
    import http2 from 'node:http2';
    import net from 'node:net';
    import { text } from 'node:stream/consumers';
    import tls from 'node:tls';
    const address = { host: '127.0.0.1', port: ${live.address().port} };
    const options = { ...address, ca: readFileSync('server.pem'), ALPNProtocols: ['h2'] };
    // got opens its socket as the first of these does.
    for (const [path, createSocket] of [
      ['/tls', () => tls.connect(options)],
      ['/layered', () => tls.connect({ ...options, socket: net.connect(address) })],
    ]) {
      const socket = createSocket();
      await once(socket, 'secureConnect');
      const session = http2.connect('https://127.0.0.1:' + address.port, { createConnection: () => socket });
      console.log(await text(session.request({ ':path': path })));
      if (session.originSet[0] !== 'https://127.0.0.1:' + address.port) throw new Error(session.originSet[0]);
      session.close();
    }`);
  const expected = { status: 0, stdout: '/tls 1\n/layered 2\n' };
  expect(await project.run(['record', '--forward', '--upstream-ca', certificate.file, ...command])).toMatchObject(
    expected,
  );
  expect(await project.run(['serve', '--forward', ...command])).toMatchObject(expected);
  expect(liveCount).toBe(2);
});

test('proxies a WebSocket but not a non-HTTP socket', async () => {
  const project = new Project();
  const upstream = await startUpstream();
  new WebSocketServer({ server: upstream.server }).on('connection', (socket) => socket.send('pushed'));
  const database = createServer((socket) => socket.end('ready')).listen(0, '127.0.0.1');
  onTestFinished(() => database.close());
  await once(database, 'listening');
  const command = toNodeCommand(`
    import { once } from 'node:events';
    import { connect } from 'node:net';
    import WebSocket from '${ROOT}node_modules/ws/wrapper.mjs';
    const socket = new WebSocket('${upstream.url}');
    const greeting = once(connect(${database.address().port}, '127.0.0.1'), 'data');
    console.log(String(await once(socket, 'message')), String(await greeting));
    socket.close();`);
  const expected = { status: 0, stdout: 'pushed,false ready\n' };
  expect(await project.run(['record', '--forward', ...command])).toMatchObject(expected);
  await upstream.close();
  expect(await project.run(['serve', '--forward', ...command])).toMatchObject(expected);
});

test("loads the preload from a path with spaces and preserves the user's NODE_OPTIONS", async () => {
  const project = new Project();
  const home = project.path(`Jo's "own" tools`);
  for (const name of ['bin', 'dist', 'package.json']) cpSync(ROOT + name, `${home}/${name}`, { recursive: true });
  symlinkSync(`${ROOT}node_modules`, `${home}/node_modules`);
  project.write('own.cjs', 'globalThis.own = "kept"');
  const { url } = await startUpstream();
  const command = toNodeCommand(`console.log(own, (await fetch('${url}')).headers.get('x-wsrec-result'))`);
  const { exited } = launchProcess([process.execPath, `${home}/bin/wsrec.js`, 'record', '--forward', ...command], {
    cwd: project.dir,
    env: { NODE_OPTIONS: '--require ./own.cjs' },
  });
  expect(await exited).toMatchObject({ status: 0, stdout: 'kept recorded\n' });
});

requirePrograms('javac')(
  "proxies Java clients and preserves the user's options and trust store",
  { timeout: 90_000 },
  async () => {
    const project = new Project();
    const { services, urls, trust: trustArgs } = await startServices(project);
    const ownCertificate = createCertificate(project, 'own');
    const direct = await startUpstream(() => 'live', ownCertificate);
    const runJavaTool = (program, ...args) => execFileSync(program, args, { cwd: project.dir, stdio: 'pipe' });
    runJavaTool('javac', '-d', '.', `${CLIENTS}/Clients.java`);
    runJavaTool(
      'keytool',
      '-importcert',
      '-noprompt',
      '-file',
      ownCertificate.file,
      '-keystore',
      'my store.p12',
      '-storepass',
      'sesame',
    );
    const env = {
      JAVA_TOOL_OPTIONS:
        '-Down=kept "-Djavax.net.ssl.trustStore=my store.p12" -Djavax.net.ssl.trustStorePassword=sesame',
    };
    const flags = ['--forward', '--dir', 'my recordings', '--direct', new URL(direct.url).host];
    const command = [...flags, '--', 'java', 'Clients', ...urls, direct.url];
    const responses = ['/connection', '/client+'];
    const expected = { status: 0, stdout: joinLines('kept', responses, responses, 'live', 'live') };
    expect(await project.run(['record', ...trustArgs, ...command], { env })).toMatchObject(expected);
    for (const service of services) await service.close();
    expect(await project.run(['serve', ...command], { env })).toMatchObject(expected);
    expect(direct.requests).toHaveLength(4);
  },
);

test("serves wsrec's own address through a CONNECT tunnel", async () => {
  const project = new Project();
  const { url } = await startUpstream(({ url }) => url);
  const curl = 'curl -sS --proxytunnel "$WSREC_URL/a" "$WSREC_URL/__wsrec/ca.pem"';
  expect(await project.run(['record', '--forward', '--upstream', url, '--', 'sh', '-c', curl])).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/^\/a-----BEGIN CERTIFICATE/),
  });
  expect(project.exchanges().map(({ request }) => request.target)).toEqual(['/a']);
});
