import { readFileSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { throwUsageError } from '../../input/validation-error.js';
import { type StandaloneCommand, printLine } from '../command.js';
import { findDetachedInstances, isProcessAlive, getLogFile, readStateFile } from '../detached.js';

const EXIT_POLL_INTERVAL_MS = 20;

export const stopCommand: StandaloneCommand<{ port?: string }> = {
  usage: 'stop',
  summary: 'stop each wsrec that was started from this directory with --detach',
  flags: { '--port <number>': 'only the one on this port' },
  examples: ['wsrec serve --detach && npm test; wsrec stop'],
  async run(_, { port }) {
    const instances = (await findDetachedInstances()).filter(
      ({ url }) => port === undefined || url.endsWith(`:${port}`),
    );
    if (instances.length === 0)
      throwUsageError(
        `No wsrec that was started from this directory with --detach is running${port ? ` on port ${port}` : ''}.`,
      );
    let exitStatus = 0;
    for (const { pid, url, stateFile } of instances) {
      process.kill(pid, 'SIGTERM');
      while (readStateFile(stateFile)?.status === undefined && isProcessAlive(pid)) await sleep(EXIT_POLL_INTERVAL_MS);
      exitStatus ||= readStateFile(stateFile)?.status ?? 1;
      rmSync(stateFile, { force: true });
      const log = readFileSync(getLogFile(stateFile), 'utf8');
      // Print the end of the log, starting at the run summary.
      printLine(log.slice(log.search(/^wsrec: \d+ requests?\b/m)).trimEnd(), process.stderr);
      printLine(`Stopped wsrec on ${url}. Its log is ${getLogFile(stateFile)}.`);
    }
    return exitStatus;
  },
};
