// Starts the servers under test as child processes, and cleans up when the benchmark exits.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** Resolves `path` relative to bench/. */
export const resolveBenchPath = (path) => fileURLToPath(new URL(path, import.meta.url));
export const WSREC_BIN = resolveBenchPath('../bin/wsrec.js');

const childProcesses = new Set();
/** The working directory of every child process. It is deleted on exit. */
export const tempDirectory = mkdtempSync(join(tmpdir(), 'wsrec-bench-'));
process.on('SIGINT', () => process.exit(130));
process.on('exit', () => {
  for (const child of childProcesses) child.kill('SIGKILL');
  rmSync(tempDirectory, { recursive: true, force: true });
});

/** Spawns a server and waits until its stdout matches `readyPattern`, whose first group is the port. */
export async function startServer([program, ...args], readyPattern = /127\.0\.0\.1:(\d+)/) {
  const child = spawn(program, args, { cwd: tempDirectory, stdio: ['ignore', 'pipe', 'ignore'] });
  childProcesses.add(child);
  const exited = once(child, 'exit').then(() => childProcesses.delete(child));
  const port = await new Promise((resolve, reject) => {
    let output = '';
    child.stdout.on('data', function scanOutput(chunk) {
      output += chunk;
      const match = readyPattern.exec(output);
      if (!match) return;
      child.stdout.off('data', scanOutput).resume();
      resolve(match[1]);
    });
    exited.then(() => reject(new Error(`${[program, ...args].join(' ')} exited before it printed its port`)));
  });
  return {
    url: `http://127.0.0.1:${port}`,
    pid: child.pid,
    getPeakMemoryMb: () => /VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))[1] / 1024,
    stop() {
      child.kill();
      return exited;
    },
  };
}

/** Starts wsrec on a free port. `bin` selects the command of another checkout. */
export const startWsrec = (args, bin = WSREC_BIN) =>
  startServer([process.execPath, bin, ...args, '--port', '0', '--quiet']);

export async function findFreePort() {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return String(port);
}
