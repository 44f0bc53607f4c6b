import { statSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { sendRaw } from '../support/client.js';
import { launchProcess, Project, ROOT } from '../support/project.js';
import { PROTO, startShop } from '../support/shop.js';
import { createCertificate, startUpstream } from '../support/upstream.js';

const STRICT_PYTHON = `
import ssl, sys, urllib.request
context = ssl.create_default_context()
context.verify_flags |= ssl.VERIFY_X509_STRICT
for url in sys.argv[1:]: print(urllib.request.urlopen(url, context=context).read().decode())`;
const getStatus = async ({ port }, line, header = '') =>
  Number((await sendRaw(port, `${line} HTTP/1.1\r\n${header}Connection: close\r\n\r\n`)).slice(9, 12));

test.for([
  ['curl', ['curl', '-sS', '-w', '\\n']],
  ["Python's strict urllib", ['python3', '-c', STRICT_PYTHON]],
])('proxies %s through environment variables and records each origin separately', async ([, client]) => {
  const project = new Project();
  const certificate = createCertificate(project);
  const plain = await startUpstream(() => 'plain');
  const secure = await startUpstream(({ headers }) => headers.host.split(':')[0], certificate);
  const command = [
    '--',
    ...client,
    `${plain.url}/a`,
    `${secure.url}/a`,
    `${secure.url.replace('127.0.0.1', 'localhost')}/a`,
  ];
  const expected = { status: 0, stdout: 'plain\n127.0.0.1\nlocalhost\n' };
  expect(
    await project.run(['record', '--forward', '--upstream-ca', certificate.file, ...command], {
      env: { NO_PROXY: '*' },
    }),
  ).toMatchObject(expected);
  expect(
    project
      .exchanges()
      .map(({ request }) => request.target)
      .sort(),
  ).toEqual(command.slice(-3).sort());

  plain.connections = 0;
  secure.connections = 0;
  expect(await project.clone().run(['serve', '--forward', ...command])).toMatchObject(expected);
  expect(plain.connections + secure.connections).toBe(0);
});

test('proxies a gRPC client', async () => {
  const project = new Project();
  const tls = createCertificate(project);
  const shop = await startShop({ tls });
  const script = `
    const grpc = require('${ROOT}node_modules/@grpc/grpc-js');
    const { Shop } = grpc.loadPackageDefinition(require('${ROOT}node_modules/@grpc/proto-loader').loadSync('${PROTO}')).shop.v1;
    const client = new Shop('${new URL(shop.url).host}', grpc.credentials.createSsl());
    client.Get({ name: 'a' }, (error, item) => { console.log(error ?? item.name); client.close(); });`;
  for (const args of [['record', '--insecure'], ['serve']]) {
    expect(await project.run([...args, '--forward', '--', process.execPath, '-e', script])).toMatchObject({
      status: 0,
      stdout: 'a 1\n',
    });
  }
  expect(shop.calls).toBe(1);
});

test('makes no DNS lookup or connection in SERVE mode, even for a passthrough host', async () => {
  const project = new Project();
  project.write('recordings/a.json', {
    wsrec: 1,
    exchanges: [
      { request: { method: 'GET', target: 'https://api.invalid/a' }, response: { status: 200, body: { text: 'ok' } } },
    ],
  });
  project.write(
    'guard.cjs',
    `const stop = () => process.exit(9); require('net').Socket.prototype.connect = stop;
    const dns = require('dns'), { lookup } = dns; dns.lookup = (name, ...rest) => (name === '127.0.0.1' ? lookup(name, ...rest) : stop());`,
  );
  const wsrec = await project.start(['serve', '--forward', '--passthrough', 'passed.invalid'], {
    env: { NODE_OPTIONS: '--require ./guard.cjs' },
  });
  const ca = (await project.run(['ca', '--path'])).stdout.trim();
  const urls = ['https://api.invalid/a', 'https://api.invalid/b', 'https://passed.invalid/', 'http://passed.invalid/'];
  urls.push('http://update.googleapis.com/service/update2/json?cup2key=7', 'http://update.googleapis.com/other');
  const { stdout } = await launchProcess([
    'curl',
    '-s',
    '-x',
    wsrec.url,
    '--cacert',
    ca,
    '-w',
    '%{http_code} ',
    ...urls.flatMap((url) => ['-o', '/dev/null', url]),
  ]).exited;
  expect(stdout).toBe('200 501 501 501 404 501 ');
  const { status, stderr } = await wsrec.stop();
  expect(status).toBe(0);
  expect(stderr.match(/Its host is passed through/g)).toHaveLength(2);
});

test('neither intercepts TLS nor records for a passthrough host', async () => {
  const project = new Project();
  const certificate = createCertificate(project);
  const plain = await startUpstream();
  const secure = await startUpstream(undefined, certificate);
  const curl = ['curl', '-sS', '--cacert', certificate.file, plain.url, secure.url];
  expect(await project.run(['record', '--forward', '--passthrough', '127.0.0.1', '--', ...curl])).toMatchObject({
    status: 0,
    stdout: 'reply 1reply 1',
  });
  expect(project.files()).toEqual([]);
});

test('resolves a base-URL request to the only origin that recorded it, or to the origin of --upstream', async () => {
  const project = new Project();
  for (const [i, target] of [
    'https://a.invalid/only',
    'https://a.invalid/v1/both',
    'https://b.invalid/v1/both',
  ].entries()) {
    project.write(`recordings/${i}.json`, {
      wsrec: 1,
      exchanges: [{ request: { method: 'GET', target }, response: { status: 200, body: { text: target } } }],
    });
  }
  const wsrec = await project.serve();
  expect(await wsrec.text('/only')).toBe('https://a.invalid/only');
  expect(await wsrec.text('/v1/both')).toContain('Pick one with --upstream');
  expect(await (await project.serve('--upstream', 'https://b.invalid')).text('/v1/both')).toBe(
    'https://b.invalid/v1/both',
  );
  expect(await (await project.serve('--upstream', 'https://a.invalid/v1')).text('/both')).toBe(
    'https://a.invalid/v1/both',
  );
});

test('creates the CA key once, with mode 0600, and excludes it from git', async () => {
  const project = new Project();
  const [first, second] = await Promise.all([project.run(['ca']), project.run(['ca', '--json'])]);
  expect(first.stdout).toMatch(/^-----BEGIN CERTIFICATE-----\n[^-]+-----END CERTIFICATE-----\n$/);
  expect([JSON.parse(second.stdout).certificate, await (await project.serve()).text('/__wsrec/ca.pem')]).toEqual([
    first.stdout,
    first.stdout,
  ]);
  const keys = project.allFiles().filter((name) => project.read(name).includes('PRIVATE KEY'));
  expect(keys.map((name) => statSync(project.path(name)).mode & 0o777)).toEqual([0o600]);
  project.commit();
  expect(project.git('ls-files')).toBe('');
});

describe('rejects', () => {
  test('a proxy request without --forward', async () => {
    const { url } = await startUpstream();
    const wsrec = await new Project().start(['proxy', '--upstream', url]);
    expect([await getStatus(wsrec, `GET ${url}/`), await getStatus(wsrec, `CONNECT ${new URL(url).host}`)]).toEqual([
      400, 400,
    ]);
  });

  test('a proxy request to itself under any host name', async () => {
    const wsrec = await new Project().start(['proxy', '--forward', '--host', '0.0.0.0', '--admin-token', 't']);
    const token = 'Proxy-Authorization: Bearer t\r\n';
    for (const host of ['localhost', '127.0.0.1', '127.0.0.2'])
      expect(await getStatus(wsrec, `GET http://${host}:${wsrec.port}/`, token)).toBe(508);
    expect(await getStatus(wsrec, `GET ${wsrec.url}/__wsrec/health`)).toBe(200);
    expect(await getStatus(wsrec, 'CONNECT no/host', token)).toBe(400);
  });

  test('an unauthenticated proxy request on a non-loopback address', async () => {
    const project = new Project();
    const upstream = await startUpstream();
    const lines = [`GET ${upstream.url}/`, `CONNECT ${new URL(upstream.url).host}`];
    const proxyWithoutToken = await project.start(['proxy', '--forward', '--host', '0.0.0.0']);
    const proxyWithToken = await project.start(['proxy', '--forward', '--host', '0.0.0.0', '--admin-token', 'sesame']);
    for (const line of lines) {
      expect([
        await getStatus(proxyWithoutToken, line),
        await getStatus(proxyWithToken, line),
        await getStatus(proxyWithToken, line, 'Proxy-Authorization: Bearer no\r\n'),
      ]).toEqual([403, 407, 407]);
    }
    expect(upstream.connections).toBe(0);
    expect(await getStatus(proxyWithToken, lines[0], `Proxy-Authorization: Basic ${btoa('any:sesame')}\r\n`)).toBe(200);
    expect(upstream.requests[0].headers).not.toHaveProperty('proxy-authorization');
  });
});
