// The steps that the protocol examples share: record a client, stop its service, and replay it.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const bin = fileURLToPath(new URL('../bin/wsrec.js', import.meta.url));

/** @param client the command that wsrec wraps */
export async function recordAndReplay({ service, flags = [], recordFlags = ['--upstream', service.url], client }) {
  const cwd = mkdtempSync(join(tmpdir(), 'wsrec-example-'));
  const runWsrec = async (...args) => {
    const [status] = await once(
      spawn(process.execPath, [bin, ...args, ...flags, '--', ...client], { cwd, stdio: 'inherit' }),
      'exit',
    );
    process.exitCode ||= status;
  };
  await runWsrec('record', ...recordFlags);
  await service.close();
  await runWsrec('serve');
  rmSync(cwd, { recursive: true });
}

/** Returns the command that runs the module at `url` again. The module acts as the client when WSREC_URL is set. */
export const getClientCommand = (url) => [process.execPath, fileURLToPath(url)];
