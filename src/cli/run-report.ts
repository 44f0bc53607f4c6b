import type { UnusedRule } from '../recording/rule-audit.js';
import type { Pipeline, RunFindings } from '../pipeline/pipeline.js';
import { describeUnsentWrites } from '../selection/unsent-writes.js';
import { type Entry, getEntryKey } from '../store/files/entry.js';
import type { Store } from '../store/store.js';
import type { Flags } from './flags.js';

/** The messages printed after the run summary. Any error makes the exit status 1. */
export interface RunReport {
  readonly warnings: readonly string[];
  readonly errors: readonly string[];
}

export interface RunOutcome {
  /** The wrapped command's exit status, if there was one. */
  readonly status: number | undefined;
  /** The start of the run, in epoch milliseconds. */
  readonly startTime: number;
}

const TRANSIENT_STATUSES = '401, 403, 408, 429 or 5xx';
const MAX_LISTED_FILES = 5;
const MAX_TARGET_LENGTH = 200;

/** Finalizes the recordings according to the exit `status`, and reports on the run. No request may be in flight. */
export function finalizeRun(pipeline: Pipeline, flags: Flags, { status, startTime }: RunOutcome): RunReport {
  const { store, replayedKeys, redactor } = pipeline;
  const hasPassed = status === undefined ? undefined : status === 0;
  const recording = pipeline.finishRecording(hasPassed);
  if (!store) return { warnings: [], errors: [] };
  // Failed tests may have stopped before using all of their recordings, so their usage must not be used for pruning.
  if (hasPassed === false) store.usage.clear();
  const unusedFiles = flags.failOnUnused && hasPassed !== false ? store.status.listUnusedFiles() : [];
  const unusedRuleWarnings = pipeline
    .findUnusedRules()
    .map((rule) => redactor.redactKnownSecrets(describeUnusedRule(rule)));
  // Without a wrapped command that passed, a test may just have been interrupted.
  const unsentWrites = hasPassed ? pipeline.listUnsentWrites() : [];
  const describeUnsent = (isNamed: boolean): string[] => {
    const writes = unsentWrites.filter(({ cassette }) => (cassette !== '') === isNamed);
    return writes.length > 0 ? [describeUnsentWrites(writes)] : [];
  };
  return {
    warnings: [
      ...(recording ? describeRecording(recording, store, hasPassed) : []),
      ...unusedRuleWarnings,
      ...describeUnsent(false),
    ],
    errors: [
      ...describeUnsent(true),
      ...unusedFiles.map(
        (file) => `${store.directory.formatPath(file)} was not used. Delete it with "wsrec prune --yes".`,
      ),
      ...(replayedKeys && hasPassed !== false ? describeUnplayed(store, replayedKeys, startTime) : []),
    ],
  };
}

export function describeNoTraffic(isForwardProxy: boolean): string {
  return isForwardProxy
    ? 'The command sent no request through wsrec. --forward configures Node, Java and whatever reads HTTP_PROXY and HTTPS_PROXY, and its client may be none of these: give the client that proxy, or WSREC_URL as its base URL.'
    : 'The command sent no request to wsrec, so it may have called the real service. Give its client WSREC_URL as the base URL, name the variable that it reads with --upstream NAME=URL, or add --forward if the client runs on Node or Java, or reads HTTP_PROXY and HTTPS_PROXY.';
}

function* describeRecording(
  { kept = [], removed = [], provisional = [], outdated, traces }: RunFindings,
  store: Store,
  hasPassed: boolean | undefined,
): Generator<string> {
  const formatFileList = (files: readonly string[]): string => {
    const names = [...new Set(files)].sort().map((file) => store.directory.formatPath(file));
    const omittedCount = names.length - MAX_LISTED_FILES;
    return names.slice(0, MAX_LISTED_FILES).join(', ') + (omittedCount > 0 ? ` and ${omittedCount} more` : '');
  };
  if (kept.length > 0) {
    const { size } = new Set(kept);
    const subject = size === 1 ? '1 good recording was' : `${size} good recordings were`;
    yield `The command failed, so ${subject} kept where the upstream returned ${TRANSIENT_STATUSES}: ${formatFileList(kept)}.`;
  }
  if (traces.kept.length > 0)
    yield `A trace is replaced only by a test that passed, so these were kept: ${formatFileList(traces.kept)}.`;
  if (traces.provisional.length > 0)
    yield `These new traces are provisional, since their tests failed: ${formatFileList(traces.provisional)}. The next "wsrec record" replaces them.`;
  if (removed.length > 0)
    yield `This run did not reproduce errors that a failed run had saved, so they were deleted: ${formatFileList(removed)}.`;
  if (provisional.length > 0) {
    const responses = `responses of status ${TRANSIENT_STATUSES}`;
    const files = formatFileList(provisional);
    yield hasPassed
      ? `A failed run saved ${responses} that this run did not request again: ${files}. Record their tests again, or delete the files.`
      : `The command failed, so its ${responses} are provisional: ${files}. The next "wsrec record" replaces them.`;
  }
  if (outdated.length > 0) {
    const subject = outdated.length === 1 ? '1 live response differs' : `${outdated.length} live responses differ`;
    yield `${subject} from what is recorded, which was kept: ${formatFileList(outdated)}. To replace it, record with --override.`;
  }
  for (const file of store.status.listConflictedFiles())
    yield `${store.directory.formatPath(file)} still has conflict markers, since this run got no good response for it. Resolve the conflict, or delete the file.`;
}

function describeUnusedRule({ pattern, list, text, suggestion }: UnusedRule): string {
  if (text === undefined)
    return `The pattern "${pattern ?? ''}" under "operations" matched no request in this run.${suggestion ? ` The nearest was "${suggestion}".` : ''}`;
  const scope = pattern === undefined ? '' : ` under "${pattern}"`;
  const risk = list === 'redact' ? ', so the secret that it targets may have been saved' : '';
  return `The ${list ?? ''} selector "${text}"${scope} selected nothing in this run${risk}.${suggestion ? ` There is a field named "${suggestion}".` : ''}`;
}

function describeUnplayed(store: Store, replayedKeys: ReadonlySet<string>, startTime: number): string[] {
  // Entries that this run recorded came from the upstream, so they are not expected to have been replayed.
  const isNew = ({ moment: { time } }: Entry): boolean => time > startTime && time <= Date.now() + 1;
  return store.index.listLeavesBelow('', -1).flatMap((id) => {
    const entries = store.index.getLeaf(id)?.entries ?? [];
    return entries.flatMap((entry, i) => {
      if (replayedKeys.has(getEntryKey(entry)) || isNew(entry)) return [];
      const { request, response } = entry.stored;
      const responseLabel = entries.length > 1 ? `response ${i + 1} of ${entries.length}` : 'the response';
      const requestLine = `${request.method} ${request.target.slice(0, MAX_TARGET_LENGTH)}`;
      return `${store.directory.formatPath(entry.file)}: ${responseLabel} to ${requestLine}, status ${response.status}, was never replayed.`;
    });
  });
}

/** Returns the lines of the summary for a run that recorded or replayed requests, and named no test. */
export function describeUnnamedRun({ counters, hasNamedTests }: Pipeline): string[] {
  if (hasNamedTests || counters.recorded + counters.replayed + counters.miss === 0) return [];
  return [
    'no test was named, so a dropped, repeated or reordered write can pass, and a test is not one file.',
    '  Vitest, Jest, Mocha, node:test, pytest and RSpec are named automatically under "wsrec serve -- COMMAND".',
    '  Unnamed recordings stay unnamed on replay. To name them, record again into an empty directory.',
    '  For Go and JUnit, run "wsrec init --runner go" or "--runner junit". For any other, see docs/how-to/test-runners.md.',
  ];
}
