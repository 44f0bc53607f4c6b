import { statSync } from 'node:fs';
import { join } from 'node:path';
import { parseDuration } from '../../input/value-parsers.js';
import { throwUsageError } from '../../input/validation-error.js';
import { DirectoryLock } from '../../store/directory-lock.js';
import type { Directory } from '../../store/files/directory.js';
import { readLastRun } from '../../store/files/usage-log.js';
import { replaceExchanges } from '../../store/files/writer.js';
import type { DirectoryCommand } from '../directory-command.js';
import { formatCount } from '../format.js';

export const pruneCommand: DirectoryCommand<{ yes?: true; since?: string }> = {
  usage: 'prune',
  summary: "list the recordings that the last run didn't use",
  flags: { '--yes': 'delete them', '--since <duration>': 'count every run that ended within this time, such as 10m' },
  examples: ['wsrec serve -- npm test && wsrec prune', 'wsrec prune --since 10m --yes'],
  run({ options, loadCatalog }) {
    const { files, reader } = loadCatalog();
    const { directory } = reader;
    const lastRun = readLastRun(directory);
    if (!lastRun)
      throwUsageError(
        `No run has used ${directory.name} on this machine yet. Run all the tests with "wsrec serve" first.`,
      );
    const recentRuns =
      options.since === undefined ? undefined : readLastRun(directory, Date.now() - parseDuration(options.since));
    const run = recentRuns ?? lastRun;
    const usedFiles = new Set(run.used);
    // A file changed since the run started, by `git pull` or another recorder, is kept: the run may not have read it.
    const isOlderThanRun = (name: string): boolean =>
      (statSync(join(directory.root, name), { throwIfNoEntry: false })?.ctimeMs ?? Infinity) <= lastRun.started;
    const pruneFiles = (): typeof files => {
      const unusedFiles = files.filter(({ name }) => !usedFiles.has(name) && isOlderThanRun(name));
      if (options.yes) for (const { name, original } of unusedFiles) replaceExchanges(reader, name, original, []);
      return unusedFiles;
    };
    const unused = options.yes ? withDirectoryLock(directory, pruneFiles) : pruneFiles();

    const names = unused.map(({ name }) => directory.formatPath(name));
    const endTime = new Date(run.ended).toISOString();
    const advice = options.yes || names.length === 0 ? '' : ' Give --yes to delete them.';
    process.stderr.write(
      `${options.yes ? 'Deleted' : 'Found'} ${formatCount(names.length, 'recording')} that the run of ${endTime} didn't use.${advice}\n`,
    );
    return { data: { run: endTime, unused: names, deleted: !!options.yes }, lines: names };
  },
};

/** Holds the directory lock, so that no recorder can write to a file between its ctime check and its deletion. */
function withDirectoryLock<T>(directory: Directory, action: () => T): T {
  const lock = new DirectoryLock(directory.prepareForWriting());
  try {
    return lock.runExclusive(action);
  } finally {
    lock.close();
  }
}
