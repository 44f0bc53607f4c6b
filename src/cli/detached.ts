import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, openSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { INSTANCE_ID, INSTANCE_HEADER } from '../admin/instance.js';
import { getErrorCode, getErrorMessage, UsageError } from '../exchange/errors.js';
import { Directory } from '../store/files/directory.js';
import { renameFile } from '../store/files/rename.js';

/** Holds the state file and log of each detached instance. Relative to the directory in which it was started. */
const STATE_DIRECTORY = '.wsrec';
/** Marks the child process as detached, and holds the path of its state file. */
const STATE_FILE_VARIABLE = 'WSREC_DETACHED_AS';
const HEALTH_CHECK_TIMEOUT_MS = 30_000;

export interface DetachedInstance {
  readonly pid: number;
  readonly url: string;
  readonly instance: string;
  /** The exit status, once the process has exited. */
  readonly status?: number;
  readonly stateFile: string;
}

export const getLogFile = (stateFile: string): string => stateFile.replace(/\.json$/, '.log');

/** Respawns this command in the background, and waits until it listens or exits. Returns the parent's exit status. */
export async function spawnDetached(): Promise<number> {
  const stateFile = join(STATE_DIRECTORY, `detached-${process.pid}.json`);
  let logDescriptor: number;
  try {
    new Directory('.').ensureMetadataDirectory();
    logDescriptor = openSync(getLogFile(stateFile), 'w');
  } catch (error) {
    throw new UsageError(
      `--detach keeps its log in ${STATE_DIRECTORY}, which can't be written: ${getErrorMessage(error)}.`,
    );
  }
  const child = spawn(process.execPath, [...process.execArgv, ...process.argv.slice(1)], {
    detached: true,
    stdio: ['ignore', logDescriptor, logDescriptor, 'ipc'],
    env: { ...process.env, [STATE_FILE_VARIABLE]: stateFile },
  });
  closeSync(logDescriptor);
  const [messageOrStatus] = (await Promise.race([once(child, 'message'), once(child, 'exit')])) as [
    string | number | null,
  ];
  process.stderr.write(readFileSync(getLogFile(stateFile)));
  if (typeof messageOrStatus !== 'string') {
    rmSync(getLogFile(stateFile));
    return messageOrStatus ?? 1;
  }
  process.stdout.write(messageOrStatus);
  process.stderr.write(`Its log is ${getLogFile(stateFile)}. Stop it with "wsrec stop".\n`);
  child.disconnect();
  child.unref();
  return 0;
}

export const isDetached = (): boolean => !!process.env[STATE_FILE_VARIABLE] && !!process.send;

/** Called in the detached process: writes the state file for `wsrec stop`, and tells the parent that it can exit. */
export function notifyParent(url: string, startupMessage: string): void {
  const stateFile = process.env[STATE_FILE_VARIABLE] ?? '';
  const writeStateFile = (status?: number): void => {
    writeFileSync(`${stateFile}.tmp`, JSON.stringify({ pid: process.pid, url, instance: INSTANCE_ID, status }));
    renameFile(`${stateFile}.tmp`, stateFile);
  };
  writeStateFile();
  process.on('exit', (status) => {
    if (existsSync(stateFile)) writeStateFile(status);
  });
  process.send?.(startupMessage);
}

export function readStateFile(stateFile: string): DetachedInstance | undefined {
  try {
    return { ...(JSON.parse(readFileSync(stateFile, 'utf8')) as DetachedInstance), stateFile };
  } catch {
    return undefined;
  }
}

export function isProcessAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return getErrorCode(error) === 'EPERM';
  }
}

/** A pid can be reused by another program, so the instance id from the health check must match too. */
async function isRunning({ status, pid, url, instance }: DetachedInstance): Promise<boolean> {
  if (status !== undefined || !isProcessAlive(pid)) return false;
  const signal = AbortSignal.timeout(HEALTH_CHECK_TIMEOUT_MS);
  const response = await fetch(`${url}/__wsrec/health`, { signal }).catch(() => undefined);
  return response?.headers.get(INSTANCE_HEADER) === instance;
}

/** Returns the running instances that were started from the working directory. Deletes stale state files. */
export async function findDetachedInstances(): Promise<DetachedInstance[]> {
  const names = existsSync(STATE_DIRECTORY)
    ? readdirSync(STATE_DIRECTORY).filter((name) => /^detached-\d+\.json$/.test(name))
    : [];
  const instances: DetachedInstance[] = [];
  for (const candidate of names.flatMap((name) => readStateFile(join(STATE_DIRECTORY, name)) ?? [])) {
    if (await isRunning(candidate)) instances.push(candidate);
    else rmSync(candidate.stateFile);
  }
  return instances;
}
