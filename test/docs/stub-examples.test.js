import { readdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { launchProcess, ROOT } from '../support/project.js';

const EXAMPLES = join(ROOT, 'examples/stubs');
const scripts = readdirSync(EXAMPLES, { withFileTypes: true })
  .filter((entry) => entry.isDirectory())
  .map(({ name }) => `${name}/run.js`);

test.for([...scripts, 'all-protocols/commands.js'])('the stub example %s passes its own checks', async (script) => {
  const run = await launchProcess([process.execPath, join(EXAMPLES, script)], { cwd: tmpdir() }).exited;
  expect(run, run.stderr).toMatchObject({ status: 0, stdout: expect.stringMatching(/\S/) });
});
