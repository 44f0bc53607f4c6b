import { expect, test } from 'vitest';
import { PYTHON, withPytest } from '../runners/support.js';
import { Project } from '../support/project.js';
import { createCertificate, startUpstream } from '../support/upstream.js';

const getHost = ({ url }) => new URL(url).host;
/** Returns a command that fetches each of `urls`, and prints its x-wsrec-result header and body. */
const toFetchCommand = (...urls) => [
  '--',
  process.execPath,
  '--input-type=module',
  '-e',
  `for (const url of ${JSON.stringify(urls)}) {
    const reply = await fetch(url);
    console.log(reply.headers.get('x-wsrec-result'), await reply.text());
  }`,
];

test('neither records nor replays a direct host, even if the client sends its requests through wsrec', async () => {
  const project = new Project();
  const certificate = createCertificate(project);
  const api = await startUpstream();
  const plain = await startUpstream();
  const secure = await startUpstream(undefined, certificate);
  project.write('wsrec.yaml', { forward: true, direct: [getHost(plain), getHost(secure)] });
  const env = { NODE_EXTRA_CA_CERTS: certificate.file };
  const urls = [api.url, plain.url, secure.url];
  expect((await project.run(['record', ...toFetchCommand(...urls)], { env })).stdout).toBe(
    'recorded reply 1\nnull reply 1\nnull reply 1\n',
  );
  expect(await project.run(['serve', ...toFetchCommand(...urls)], { env })).toMatchObject({
    status: 0,
    stdout: 'replayed reply 1\nnull reply 2\nnull reply 2\n',
  });
  const curl = ['curl', '-sS', '--noproxy', '', '--cacert', certificate.file, plain.url, secure.url];
  expect(await project.run(['serve', '--', ...curl])).toMatchObject({ status: 0, stdout: 'reply 3reply 3' });
  expect(project.exchanges().map(({ request }) => request.target)).toEqual([`${api.url}/`]);
});

test('replaces NO_PROXY with the direct hosts in a form that matches no other host, and rejects a URL', async () => {
  const project = new Project();
  const args = ['serve', '--forward', '--direct', 'DB,*.corp.test:81', '--direct', 'localhost,[::1]:9'];
  const { stdout } = await project.run([...args, '--', 'printenv', 'NO_PROXY'], { env: { NO_PROXY: 'api.test' } });
  expect(stdout).toBe('.db,.corp.test:81,localhost\n');
  expect(await project.run(['serve', '--direct', 'http://db:5432'])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('--direct: "http://db:5432" is not a host'),
  });
});

withPytest('reaches a direct IPv6 host from httpx, which rejects it in NO_PROXY and omits its brackets', async () => {
  const project = new Project();
  const upstreams = [await startUpstream(), await startUpstream(undefined, createCertificate(project))];
  const urls = upstreams.map(({ url }) => new URL(url.replace('127.0.0.1', '[::ffff:127.0.0.1]')));
  const script = 'import httpx, sys; print([httpx.get(url, verify=False).text for url in sys.argv[1:]])';
  const args = ['serve', '--forward', '--direct', urls.map(({ host }) => host).join()];
  expect(await project.run([...args, '--', PYTHON, '-c', script, ...urls.map(String)])).toMatchObject({
    status: 0,
    stdout: "['reply 1', 'reply 1']\n",
  });
});

test('never records a metadata service, and does not connect to it in SERVE mode', async () => {
  const project = new Project();
  // A loopback mock of the metadata service.
  const service = await startUpstream(({ url }) => (url === '/role' ? 'issued' : 'other'));
  const env = { AWS_CONTAINER_CREDENTIALS_FULL_URI: `${service.url}/role` };
  const command = ['--forward', ...toFetchCommand(`${service.url}/role`, `${service.url}/other`)];
  expect((await project.run(['record', ...command], { env })).stdout).toBe('forwarded issued\nrecorded other\n');
  const byBaseUrl = await project.start(['record', '--upstream', service.url], { env });
  expect(await byBaseUrl.send('/role')).toMatchObject({ result: 'forwarded', text: 'issued' });
  await byBaseUrl.stop();
  expect(project.findFilesContaining('issued')).toEqual([]);

  service.connections = 0;
  expect(await project.run(['serve', ...command], { env })).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/metadata service is never recorded.*\s+replayed other/),
    stderr: expect.stringContaining('Give the client dummy credentials'),
  });
  expect(service.connections).toBe(0);
});

test('suggests `anyPort` when a service changes its port, and then replays at the new address', async () => {
  const project = new Project();
  const respondWithLink = ({ headers }) => `see http://${headers.host}/next`;
  const first = await startUpstream(respondWithLink);
  const second = await startUpstream(respondWithLink);
  await project.run(['record', '--forward', ...toFetchCommand(`${first.url}/a?back=${first.url}/b`, `${first.url}/c`)]);
  const command = ['--forward', ...toFetchCommand(`${second.url}/a?back=${second.url}/b`, `${second.url}/c`)];
  const missedRun = await project.run(['serve', ...command]);
  expect(missedRun.status).toBe(1);
  project.write('wsrec.yaml', /anyPort: .*/.exec(missedRun.stderr)[0]);
  expect(await project.run(['serve', ...command])).toMatchObject({
    status: 0,
    stdout: `replayed see ${second.url}/next\n`.repeat(2),
  });
  expect(second.connections).toBe(0);

  const contentsBefore = project.files().map((file) => [file, project.read(file)]);
  await project.run(['record', '--override', ...command]);
  expect(project.files().map((file) => [file, project.read(file)])).toEqual(contentsBefore);
});

test('prefers the recordings of the same port with --any-port', async () => {
  const project = new Project();
  const a = await startUpstream(() => 'a');
  const b = await startUpstream(() => 'b');
  const flags = ['--forward', '--any-port', '127.0.0.1'];
  await project.run(['record', ...flags, ...toFetchCommand(a.url, b.url)]);
  expect((await project.run(['serve', ...flags, ...toFetchCommand(b.url, a.url)])).stdout).toBe(
    'replayed b\nreplayed a\n',
  );
  expect((await project.run(['serve', '--any-port', 'localhost:80'])).stderr).toContain('no port');
});
