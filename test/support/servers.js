import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { chownSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { userInfo } from 'node:os';
import { expect, onTestFinished, test } from 'vitest';
import { findProgram } from './programs.js';
import { launchProcess, Project } from './project.js';

/** Returns a `test` function that skips if one of `programs` is not installed. In CI it never skips. */
export const requirePrograms = (...programs) => test.skipIf(!process.env.CI && !programs.every(findProgram));

export async function findFreePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

async function isListening(port) {
  const socket = connect(port, '127.0.0.1');
  return once(socket, 'connect').then(
    () => !!socket.destroy(),
    () => false,
  );
}

/** Stops a multi-process server with `signal` when the test ends. SIGKILL would orphan its child processes. */
function stopOnTestEnd({ child, exited }, signal) {
  onTestFinished(() => {
    child.kill(signal);
    return exited;
  });
}

/** Starts a PostgreSQL server for this test, executes `sql` in it, and returns its URL. */
export async function startPostgres(sql) {
  const { dir } = new Project();
  // PostgreSQL exits if it is started as root.
  const getPostgresId = (flag) => Number(execFileSync('id', [flag, 'postgres']));
  const user = process.getuid() === 0 ? { uid: getPostgresId('-u'), gid: getPostgresId('-g') } : {};
  if (user.uid) chownSync(dir, user.uid, user.gid);
  const options = { cwd: dir, ...user };
  expect(
    await launchProcess(
      [findProgram('initdb'), '-D', 'data', '-U', 'test', '-A', 'trust', '-E', 'UTF8', '--no-sync', '--no-locale'],
      options,
    ).exited,
  ).toMatchObject({ status: 0 });
  const port = await findFreePort();
  const server = launchProcess(
    [findProgram('postgres'), '-D', 'data', '-p', String(port), '-h', '127.0.0.1', '-k', '', '-F'],
    options,
  );
  stopOnTestEnd(server, 'SIGQUIT');
  await expect.poll(() => server.output.stderr).toContain('ready to accept connections');

  const url = `postgres://test:pg-password-1@127.0.0.1:${port}/postgres`;
  const client = new (await import('pg')).Client(url);
  await client.connect();
  await client.query(sql).finally(() => client.end());
  return url;
}

/** Starts a MariaDB server for this test, executes `sql` in it, and returns its URL. */
export async function startMariadb(sql) {
  const { dir } = new Project();
  const port = await findFreePort();
  const flags = [`--datadir=${dir}`, `--socket=${dir}/socket`, `--port=${port}`, '--bind-address=127.0.0.1'];
  const server = launchProcess(
    [findProgram('mariadbd'), '--no-defaults', '--skip-grant-tables', `--user=${userInfo().username}`, ...flags],
    { cwd: dir },
  );
  await expect.poll(() => server.output.stderr, { timeout: 30_000 }).toContain('ready for connections');

  const uri = `mysql://test@127.0.0.1:${port}`;
  const client = await (await import('mysql2/promise')).createConnection({ uri, multipleStatements: true });
  await client.query(`CREATE DATABASE shop CHARACTER SET utf8mb4; USE shop; ${sql}`).finally(() => client.end());
  return `${uri}/shop`;
}

/** Starts a Redis server for this test. Its data persists across `stop` and `start`. */
export async function startRedis() {
  const { dir } = new Project();
  const port = await findFreePort();
  const redis = {
    url: `redis://127.0.0.1:${port}`,
    async start() {
      redis.server = launchProcess(
        [findProgram('redis-server'), '--port', String(port), '--bind', '127.0.0.1', '--save', '3600 1'],
        { cwd: dir },
      );
      await expect.poll(() => redis.server.output.stdout).toContain('Ready to accept connections');
    },
    async stop() {
      redis.server.child.kill('SIGTERM');
      await redis.server.exited;
    },
  };
  await redis.start();
  return redis;
}

/** @param renderSite returns the `upstream` and `server` blocks of nginx.conf for the listening port */
export async function startNginx(renderSite) {
  const project = new Project();
  const port = await findFreePort();
  const tempPathDirectives = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (kind) => `${kind}_temp_path ${project.dir}/${kind};`,
  );
  project.write(
    'nginx.conf',
    `daemon off; master_process off; pid nginx.pid; events {} http { access_log off; ${tempPathDirectives.join(' ')} ${renderSite(port)} }`,
  );
  const server = launchProcess([findProgram('nginx'), '-p', project.dir, '-c', 'nginx.conf', '-e', 'stderr']);
  await expect.poll(async () => (await isListening(port)) || server.output.stderr).toBe(true);
  return `http://127.0.0.1:${port}`;
}
