// Records the quote service, stops it, replays, and shows a miss.
// It runs in a temporary directory, unless an argument names one: `node examples/quotes.js .` refreshes the
// recordings of this repository.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { startQuoteService } from './quote-service.js';

const bin = fileURLToPath(new URL('../bin/wsrec.js', import.meta.url));
const client = fileURLToPath(new URL('quote-client.js', import.meta.url));
const cwd = process.argv[2] ?? mkdtempSync(join(tmpdir(), 'wsrec-demo-'));

async function runStep(title, { args, clientArgs = [], token, expected = 0 }) {
  console.log(`\n${title}`);
  const child = spawn(process.execPath, [bin, ...args, '--quiet', '--', process.execPath, client, ...clientArgs], {
    cwd,
    env: { ...process.env, API_TOKEN: token },
    stdio: ['ignore', 1, 1],
  });
  const [status] = await once(child, 'exit');
  if (status !== expected) process.exitCode = 1;
}

const service = await startQuoteService();
await runStep('1. Record, with a real token', {
  args: ['record', '--override', '--upstream', service.url],
  token: 'live-7Hq2xK9mPz41',
});
await service.close();
await runStep('2. Stop the service, and replay with a dummy token', { args: ['serve'], token: 'dummy' });
await runStep('3. Send something new', {
  args: ['serve'],
  clientArgs: ['--with-request-id'],
  token: 'dummy',
  expected: 1,
});
if (!process.argv[2]) rmSync(cwd, { recursive: true });
