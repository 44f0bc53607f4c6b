/** Runs suites against an in-process wsrec, which starts much faster than the CLI. */
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { expect, onTestFinished } from 'vitest';
import { sendRequest } from './client.js';

const { start } = createRequire(import.meta.url)('wsrec');

export const MINUTE_MS = 60_000;
export const HOUR_MS = 3_600_000;
export const DAY_MS = 86_400_000;

async function startProxy(project, options) {
  const config = existsSync(project.path('wsrec.yaml')) && project.path('wsrec.yaml');
  const wsrec = await start({ dir: project.path('recordings'), config, ...options });
  return {
    ...wsrec,
    send: (target, request) => sendRequest(wsrec.url, target, request),
    text: async (target, request) => (await sendRequest(wsrec.url, target, request)).text,
  };
}

/**
 * Starts wsrec with `options` (those of `start`), runs `suite` against it, closes it, and returns the suite's result.
 */
export async function runWithProxy(project, options, suite) {
  const wsrec = await startProxy(project, options);
  try {
    return await suite(wsrec);
  } finally {
    await wsrec.close();
  }
}

export const recordTraffic = (project, { url }, suite, options) =>
  runWithProxy(project, { mode: 'RECORD', upstream: url, ...options }, suite);
export const executeLearningRun = (project, suite) => runWithProxy(project, { mode: 'SERVE', learn: true }, suite);
export const replayTraffic = (project, suite, options) => runWithProxy(project, { mode: 'SERVE', ...options }, suite);

/**
 * Records `suite` and repeats it as a learning run, so it must generate new values on each call. Returns the result of
 * the recording run.
 */
export async function recordAndLearn(project, upstream, suite) {
  const recordingResult = await recordTraffic(project, upstream, suite);
  await executeLearningRun(project, suite);
  return recordingResult;
}

/** Starts wsrec in SERVE mode, and closes it when the test ends. */
export async function startReplay(project, options) {
  const wsrec = await startProxy(project, { mode: 'SERVE', ...options });
  onTestFinished(wsrec.close);
  return wsrec;
}

/** Runs `action` with this process's `Date` set back by `offsetMs`, for wsrec, the upstream and the client. */
export async function runInPast(offsetMs, action) {
  const RealDate = Date;
  const getShiftedTime = () => RealDate.now() - offsetMs;
  globalThis.Date = new Proxy(RealDate, {
    construct: (_, args) => new RealDate(...(args.length > 0 ? args : [getShiftedTime()])),
    get: (_, key) => (key === 'now' ? getShiftedTime : RealDate[key]),
  });
  try {
    return await action();
  } finally {
    globalThis.Date = RealDate;
  }
}

/** Returns the content of each file under recordings/ that git would track, keyed by path. */
export const readContents = (project) =>
  Object.fromEntries(
    project
      .allFiles()
      .filter((name) => !name.includes('/.wsrec/'))
      .map((name) => [name, project.read(name)]),
  );

/** Returns the distinct values that the recordings list under `generated`, sorted. */
export const listGeneratedValues = (project) =>
  [...new Set(project.files().flatMap((name) => JSON.parse(project.read(name)).generated ?? []))].sort();

/** Applies `mutate` to every recording, and fails if there is none. */
export function editRecordings(project, mutate) {
  expect(project.files()).not.toEqual([]);
  for (const name of project.files()) project.edit(name, mutate);
}
