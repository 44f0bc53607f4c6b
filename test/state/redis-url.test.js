import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { createServer } from 'node:tls';
import { expect, onTestFinished } from 'vitest';
import { findProgram } from '../support/programs.js';
import { Project } from '../support/project.js';
import { startRedis, requirePrograms } from '../support/servers.js';
import { createCertificate } from '../support/upstream.js';

const test = requirePrograms('redis-server', 'redis-cli');
const PASSWORD = '50%off+x';

const runRedisCli = (port, ...args) =>
  execFileSync(findProgram('redis-cli'), ['-p', port, ...args], { encoding: 'utf8', stdio: 'pipe' });

test('uses the database and password of a Redis URL, and reports invalid ones', async () => {
  const { host, port } = new URL((await startRedis()).url);
  runRedisCli(port, 'config', 'set', 'requirepass', PASSWORD);
  const project = new Project({ stubs: [{ reply: 'hello' }] });
  const runWithState = (url) =>
    project.run(['serve', '--port', '0', '--state', url, '--', process.execPath, '-e', 'fetch(process.env.WSREC_URL)']);
  const runs = await Promise.all(
    [
      `redis://${host}?db=3&password=${PASSWORD}`,
      `redis://:${PASSWORD}@${host}/4`,
      `redis://default:${encodeURIComponent(PASSWORD)}@${host}/5?family=4`,
      `redis://:50%25@${host}`,
      `redis://:${PASSWORD}@${host}?db=99`,
      `redis://${host}?db=two`,
    ].map(runWithState),
  );
  expect(runs.map(({ status }) => status)).toEqual([0, 0, 0, 2, 2, 2]);
  expect(runRedisCli(port, '-a', PASSWORD, 'info', 'keyspace').match(/db\d+/g)).toEqual(['db3', 'db4', 'db5']);
  expect(runs.slice(2).map(({ stderr }) => stderr)).toEqual(
    ['"family"', 'requires another password', 'DB index', 'must be a number'].map((text) =>
      expect.stringContaining(text),
    ),
  );
  expect(runs.map(({ stderr }) => stderr).join()).not.toMatch(/evict|off\+x/);
});

test('sends SNI for rediss://, and warns about a server that may evict keys', async () => {
  const { port } = new URL((await startRedis()).url);
  runRedisCli(port, 'config', 'set', 'maxmemory-policy', 'allkeys-lru');
  const project = new Project();
  const { key, cert, file } = createCertificate(project);
  const serverNames = [];
  const tlsProxy = createServer({ key, cert }, (socket) => {
    serverNames.push(socket.servername);
    const redisSocket = connect(port, '127.0.0.1');
    for (const side of [socket, redisSocket]) side.on('error', () => {});
    socket.pipe(redisSocket).pipe(socket);
  });
  await once(tlsProxy.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void tlsProxy.close());
  const wsrec = await project.start(['serve', '--state', `rediss://localhost:${tlsProxy.address().port}`], {
    env: { NODE_EXTRA_CA_CERTS: file },
  });
  expect((await wsrec.stop()).stderr).toMatch(/may evict keys.*allkeys-lru/);
  expect(serverNames).toEqual(['localhost']);
});
