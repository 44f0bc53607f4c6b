import type { Run } from '../context/run.js';
import { PLAYGROUND_CASSETTE } from '../exchange/cassette.js';
import { WordIndex } from '../exchange/text/word-index.js';
import { Recorder } from '../recording/recorder.js';
import { RuleAudit } from '../recording/rule-audit.js';
import { SequenceWriter } from '../recording/sequences/sequence-writer.js';
import type { RecordingSession } from '../recording/session.js';
import { GeneratedValues } from '../recording/traces/generated-values.js';
import { TestRecorder } from '../recording/traces/test-recorder.js';
import { Backlog } from '../recording/upstream-sync/backlog.js';
import { WriteLog } from '../recording/write-log.js';
import { LearningRun } from '../selection/learning/learning-run.js';
import type { ProgressStore } from '../selection/progress-store.js';
import { TraceCache } from '../selection/trace-cache.js';
import { Store } from '../store/store.js';
import { getChain, type Mode, MODES } from './modes.js';
import type { PipelineOptions } from './options.js';

interface SessionParameters {
  readonly mode: Mode;
  readonly run: Run;
  readonly progress: ProgressStore;
  readonly options: PipelineOptions;
  /** The session of the previous mode, whose store is reused. */
  readonly previous?: RecordingSession;
}

/** Opens the recordings for `mode`. Returns `undefined` if no chain replays or saves and no store is open yet. */
export function openRecordings({
  mode,
  run,
  progress,
  options,
  previous,
}: SessionParameters): RecordingSession | undefined {
  const { dir, limits, layout, descriptors, rewriteBodies, review } = options;
  const { matcher, redactor, observer } = run;
  const chains = [undefined, ...options.policies.values()].map((operation) => getChain(mode, operation));
  const writable = chains.some(({ saves }) => saves !== 'never');
  if (!previous && !writable && !chains.some(({ replays }) => replays)) return undefined;

  const resolvesConflicts = mode === 'OVERRIDE';
  const store =
    previous?.store ?? new Store({ dir, matcher, limits, layout, descriptors, writable, resolvesConflicts, observer });
  store.setResolvesConflicts(resolvesConflicts);
  if (writable) store.makeWritable();

  const writes = new WriteLog();
  const sequences = new SequenceWriter(store, matcher, writes, review?.isWrapped);
  const traces = new TraceCache(store, matcher, writable ? Date.now() : Infinity);
  // Loading a large suite's traces takes longer than a client may wait for its first response.
  traces.list('');
  const generatedValues = new GeneratedValues();
  const isWrapped = review?.isWrapped ?? false;
  const tests = new TestRecorder(
    { store, matcher, traces, generatedValues },
    [options.cassette, PLAYGROUND_CASSETTE],
    isWrapped,
  );
  const warn = (message: string): void => observer.warn(message);
  const needsAudit = review !== undefined && MODES[mode].saves !== 'never';
  return {
    isUnnamedSuite: !store.status.isEmpty && !store.traces.hasNestedTests(''),
    store,
    progress,
    sequences,
    writes,
    recorder: new Recorder({
      matcher,
      redactor,
      store,
      sequences,
      tests,
      limits,
      isWrapped,
      rewriteBodies,
      beforeSave: options.beforeSave,
      warn,
    }),
    backlog: new Backlog(),
    matcher,
    traces,
    tests,
    generatedValues,
    forwardedTexts: new WordIndex(),
    learningRun: options.learn && mode === 'SERVE' ? new LearningRun(store, matcher, traces) : undefined,
    audit: previous?.audit ?? (needsAudit ? new RuleAudit(matcher) : undefined),
  };
}
