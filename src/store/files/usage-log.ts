import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Directory, METADATA_DIRECTORY } from './directory.js';

/** The content of a usage log file. */
export interface RunUsage {
  /** The start of the run, in epoch milliseconds. */
  readonly started: number;
  /** The end of the run, in epoch milliseconds. */
  readonly ended: number;
  /** The names of the recording files that the run used. */
  readonly used: readonly string[];
}

/** `run-<end time>-<random suffix>.json` */
const LOG_FILE_NAME = /^run-\d+-\w+\.json$/;
const MAX_LOG_FILES = 500;

/** The names of the files that the current run has used. `wsrec prune` reads the saved logs. */
export class UsageLog extends Set<string> {
  readonly #startTime = Date.now();

  constructor(private readonly directory: Directory) {
    super();
  }

  /** Applies `newNames`, a map from old to new file names, to this log and to the saved logs of earlier runs. */
  rename(newNames: ReadonlyMap<string, string>): void {
    for (const [oldName, newName] of newNames) if (this.delete(oldName)) this.add(newName);
    const metadataPath = this.directory.ensureMetadataDirectory();
    if (newNames.size === 0) return;
    for (const logName of listLogFiles(metadataPath)) {
      const run = readLogFile(metadataPath, logName);
      const usedFiles = run.used.map((file) => newNames.get(file) ?? file);
      this.directory.write(`${METADATA_DIRECTORY}/${logName}`, [JSON.stringify({ ...run, used: usedFiles })]);
    }
  }

  /** Saves the log unless it is empty: a run that used no file is no evidence of which files are needed. */
  save(): void {
    if (this.size === 0) return;
    try {
      const metadataPath = this.directory.ensureMetadataDirectory();
      const run: RunUsage = { started: this.#startTime, ended: Date.now(), used: [...this] };
      const logName = `run-${run.ended}-${Math.random().toString(36).slice(2)}.json`;
      writeFileSync(join(metadataPath, logName), JSON.stringify(run));
      for (const name of listLogFiles(metadataPath).slice(MAX_LOG_FILES))
        rmSync(join(metadataPath, name), { force: true });
    } catch {
      // A read-only directory cannot be pruned, so it needs no log.
    }
  }
}

/**
 * Returns the usage of the last run, merged with that of the runs that overlapped it (such as a test runner's workers)
 * or that ended after `sinceTime`.
 */
export function readLastRun(directory: Directory, sinceTime = Infinity): RunUsage | undefined {
  if (!directory.has(METADATA_DIRECTORY)) return undefined;
  const metadataPath = join(directory.root, METADATA_DIRECTORY);
  let mergedRun: RunUsage | undefined;
  for (const logName of listLogFiles(metadataPath)) {
    const endTime = Number(/\d+/.exec(logName));
    if (mergedRun && endTime < Math.min(mergedRun.started, sinceTime)) break;
    const run = readLogFile(metadataPath, logName);
    mergedRun = {
      started: Math.min(run.started, mergedRun?.started ?? Infinity),
      ended: mergedRun?.ended ?? run.ended,
      used: [...(mergedRun?.used ?? []), ...run.used],
    };
  }
  return mergedRun;
}

/** Returns the names of the log files, newest first. */
function listLogFiles(metadataPath: string): string[] {
  return readdirSync(metadataPath)
    .filter((name) => LOG_FILE_NAME.test(name))
    .sort()
    .reverse();
}

function readLogFile(metadataPath: string, logName: string): RunUsage {
  return JSON.parse(readFileSync(join(metadataPath, logName), 'utf8')) as RunUsage;
}
