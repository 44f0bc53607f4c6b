// Records a suite that generates names, stops its service, and replays all of the suite and then one test.
// It runs in a temporary directory, unless an argument names one for the recordings: `npm run demo -- /tmp/demo`.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { startStoreService } from './store-service.js';

const bin = fileURLToPath(new URL('../bin/wsrec.js', import.meta.url));
const suite = fileURLToPath(new URL('store-suite.js', import.meta.url));
const cwd = process.argv[2] ?? mkdtempSync(join(tmpdir(), 'wsrec-demo-'));
mkdirSync(cwd, { recursive: true });

async function runStep(title, args, ...suiteArgs) {
  console.log(`\n${title}`);
  const child = spawn(process.execPath, [bin, ...args, '--quiet', '--', process.execPath, suite, ...suiteArgs], {
    cwd,
    stdio: ['ignore', 1, 1],
  });
  const [status] = await once(child, 'exit');
  if (status !== 0) process.exitCode = 1;
}

const service = await startStoreService();
await runStep('1. Record, and learn what the tests generate', ['record', '--learn', '--upstream', service.url]);
await service.close();
await runStep('2. Stop the service, and replay with new names', ['serve']);
await runStep('3. Replay the last test alone', ['serve'], 'light');
if (!process.argv[2]) rmSync(cwd, { recursive: true });
