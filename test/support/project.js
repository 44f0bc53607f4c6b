import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished } from 'vitest';
import { sendRequest } from './client.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const BIN = join(ROOT, 'bin/wsrec.js');

/** `process.env` without the wsrec, colour and proxy variables, which would affect the programs under test. */
export const ENVIRONMENT = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^WSREC_|_COLOR$|_proxy$/i.test(name)),
);

/** Spawns a process that is killed when the test ends. `exited` resolves to its exit status and output. */
export function launchProcess([program, ...args], { env, ...options } = {}) {
  const child = spawn(program, args, { env: { ...ENVIRONMENT, ...env }, ...options });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  const exited = once(child, 'close').then(([status]) => ({ status, ...output }));
  onTestFinished(() => {
    child.kill('SIGKILL');
    return exited;
  });
  return { child, output, exited };
}

/** A temporary project directory in which the built CLI runs. It is deleted when the test ends. */
export class Project {
  constructor(config) {
    this.dir = mkdtempSync(join(tmpdir(), 'wsrec-test-'));
    onTestFinished(() => rmSync(this.dir, { recursive: true, force: true }));
    if (config) this.write('wsrec.yaml', config);
  }

  path(name) {
    return join(this.dir, name);
  }

  write(name, content) {
    mkdirSync(dirname(this.path(name)), { recursive: true });
    writeFileSync(
      this.path(name),
      typeof content === 'string' || Buffer.isBuffer(content) ? content : JSON.stringify(content),
    );
  }

  read(name) {
    return readFileSync(this.path(name), 'utf8');
  }

  /** Lists every file under recordings/, including the index database. */
  allFiles() {
    const entries = readdirSync(this.path('recordings'), { recursive: true, withFileTypes: true });
    return entries
      .filter((entry) => entry.isFile())
      .map((entry) => relative(this.dir, join(entry.parentPath, entry.name)))
      .sort();
  }

  files() {
    return this.allFiles().filter(
      (name) => name.endsWith('.json') && !name.includes('.body.') && !name.includes('/.wsrec/'),
    );
  }

  exchanges() {
    return this.files().flatMap((name) => JSON.parse(this.read(name)).exchanges);
  }

  /** Returns the names and contents of all files under recordings/ as one string, for searching. */
  dumpFiles() {
    return this.allFiles()
      .map((name) => name + readFileSync(this.path(name), 'latin1'))
      .join('\n');
  }

  /** Lists the files under recordings/ whose name or content contains `text`. */
  findFilesContaining(text) {
    return this.allFiles().filter((name) => name.includes(text) || readFileSync(this.path(name)).includes(text));
  }

  /** Applies `mutate` to the one recording whose file name contains `substring`, and returns that file name. */
  edit(substring, mutate) {
    const names = this.files().filter((name) => name.includes(substring));
    expect(names).toHaveLength(1);
    const recording = JSON.parse(this.read(names[0]));
    mutate(recording);
    this.write(names[0], JSON.stringify(recording, null, 2));
    return names[0];
  }

  git(...args) {
    const identity = ['-c', 'user.name=test', '-c', 'user.email=test@example.com', '-c', 'commit.gpgsign=false'];
    return execFileSync('git', [...identity, ...args], { cwd: this.dir, encoding: 'utf8', stdio: 'pipe' });
  }

  commit() {
    this.git('init', '-q', '-b', 'main');
    this.git('add', '-A');
    this.git('commit', '-qm', 'Record', '--allow-empty');
  }

  /** Commits the project and returns a clone of it, which contains only what a CI checkout would. */
  clone(...options) {
    this.commit();
    const clone = new Project();
    this.git('clone', '-q', ...options, '.', clone.dir);
    return clone;
  }

  /** Runs wsrec with `args`, and resolves to its exit status and output. */
  run(args, options) {
    return launchProcess([process.execPath, BIN, ...args], { cwd: this.dir, ...options }).exited;
  }

  /** Starts wsrec with `args` on a free port and waits for its URL. `via` is a wrapper command that executes it. */
  async start(args, { via = [], ...options } = {}) {
    const { child, output, exited } = launchProcess([...via, process.execPath, BIN, ...args, '--port', '0'], {
      cwd: this.dir,
      ...options,
    });
    const startFailure = exited.then(({ stderr }) => Promise.reject(new Error(`wsrec did not start: ${stderr}`)));
    startFailure.catch(() => {});
    await Promise.race([once(child.stdout, 'data'), startFailure]);
    const [url] = /http:\S+/.exec(output.stdout);
    return {
      url,
      child,
      output,
      exited,
      port: Number(new URL(url).port),
      send: (target, request) => sendRequest(url, target, request),
      text: async (target, request) => (await sendRequest(url, target, request)).text,
      stop(signal = 'SIGTERM') {
        child.kill(signal);
        return exited;
      },
    };
  }

  serve(...args) {
    return this.start(['serve', ...args]);
  }

  /** Records the traffic of `action` and stops wsrec. Returns the exit status, the output and the action's `value`. */
  async record(upstream, action, ...args) {
    const wsrec = await this.start(['record', '--upstream', upstream.url, ...args]);
    const value = await action(wsrec);
    return { value, ...(await wsrec.stop()) };
  }
}
