import { createHash, createHmac } from 'node:crypto';
import { S3 } from '@aws-sdk/client-s3';
import { expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { once } from 'node:events';
import { Project } from '../support/project.js';
import { startUpstream } from '../support/upstream.js';

process.env.AWS_EC2_METADATA_DISABLED = 'true';
const credentials = { accessKeyId: 'dummy', secretAccessKey: 'dummy-secret' };
const SIGNED_HEADERS = {
  authorization: 'AWS4-HMAC-SHA256 Credential=a/b, SignedHeaders=host;x-amz-date, Signature=0123',
};

/** Verifies a request's AWS Signature Version 4, as S3 does. */
function isAuthentic({ method, url, headers }) {
  const [, scope, names, signature] = /Credential=\w+\/(\S+), SignedHeaders=(\S+), Signature=(\w+)/.exec(
    headers.authorization,
  );
  const [path, query = ''] = url.split('?');
  const lines = names.split(';').map((name) => `${name}:${headers[name]}\n`);
  const canonical = [method, path, query, lines.join(''), names, headers['x-amz-content-sha256']].join('\n');
  const text = ['AWS4-HMAC-SHA256', headers['x-amz-date'], scope, createHash('sha256').update(canonical).digest('hex')];
  const computeHmac = (key, data) => createHmac('sha256', key).update(data).digest();
  const secret = `AWS4${credentials.secretAccessKey}`;
  return [...scope.split('/'), text.join('\n')].reduce(computeHmac, secret).toString('hex') === signature;
}

test('records and replays the AWS SDK against a server that verifies its signature', async () => {
  const upstream = await startUpstream((request, response) =>
    isAuthentic(request) ? 'the report' : response.writeHead(403).end(),
  );
  const readObject = async ({ url }) => {
    const s3 = new S3({
      endpoint: url,
      region: 'us-east-1',
      forcePathStyle: true,
      defaultsMode: 'standard',
      credentials,
    });
    return (await s3.getObject({ Bucket: 'b', Key: 'k' })).Body.transformToString();
  };
  const project = new Project();
  const { value, stderr } = await project.record(upstream, readObject);
  expect([value, stderr]).toEqual(['the report', expect.not.stringContaining('--forward')]);
  expect(await readObject(await project.serve())).toBe('the report');
});

test.for([
  ['/?X-Amz-SignedHeaders=content-type%3Bhost', {}, true],
  ['/', { 'signature-input': 'sig=("@method" "@authority");created=1' }, true],
  ['/', { authorization: 'Signature keyId="a",headers="(request-target) host date",signature="b"' }, true],
  ['/', { authorization: 'AWS4-HMAC-SHA256 SignedHeaders=x-forwarded-host;host-id, Signature=0' }, false],
  ['/', { authorization: 'Bearer host' }, false],
])('preserves Host only if it is signed: %s %j', async ([target, headers, isKept]) => {
  const upstream = await startUpstream(({ headers }) => `http://${headers.host}`);
  const wsrec = await new Project().start(['proxy', '--upstream', upstream.url]);
  expect(await wsrec.text(target, { headers })).toBe(isKept ? wsrec.url : upstream.url);
});

test('preserves Host for every request with --preserve-host, including a WebSocket', async () => {
  const upstream = await startUpstream(({ headers }) => `http://${headers.host}`);
  new WebSocketServer({ server: upstream.server }).on('connection', (socket, { headers }) => socket.send(headers.host));
  const wsrec = await new Project().start(['proxy', '--upstream', upstream.url, '--preserve-host']);
  expect(await wsrec.text('/')).toBe(wsrec.url);
  const socket = new WebSocket(wsrec.url);
  expect(`http://${(await once(socket, 'message'))[0]}`).toBe(wsrec.url);
  socket.close();
});

test('suggests --forward once when a signed request is rejected, unless the upstream has accepted that Host', async () => {
  const upstream = await startUpstream(({ url }, response) => response.writeHead(Number(url.slice(1))).end());
  const countWarnings = async (...targets) => {
    const { stderr } = await new Project().record(upstream, async (wsrec) => {
      for (const target of targets) await wsrec.send(target, { headers: SIGNED_HEADERS });
    });
    return stderr.match(/--forward/g)?.length ?? 0;
  };
  expect([await countWarnings('/403', '/421'), await countWarnings('/200', '/403')]).toEqual([1, 0]);
});
