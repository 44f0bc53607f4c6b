import type { WordIndex } from '../exchange/text/word-index.js';
import type { Matcher } from '../matching/matcher.js';
import type { Recordings } from '../selection/recordings.js';
import type { Recorder } from './recorder.js';
import type { RuleAudit } from './rule-audit.js';
import type { SequenceWriter } from './sequences/sequence-writer.js';
import type { GeneratedValues } from './traces/generated-values.js';
import type { TestRecorder } from './traces/test-recorder.js';
import type { Backlog } from './upstream-sync/backlog.js';
import type { WriteLog } from './write-log.js';

/** The recordings and the recording state of one mode, from the start of the run or the last change of mode. */
export interface RecordingSession extends Recordings {
  /** Whether the directory had recordings, but no trace of a named test, when the session started. */
  readonly isUnnamedSuite: boolean;
  readonly matcher: Matcher;
  readonly recorder: Recorder;
  readonly sequences: SequenceWriter;
  readonly tests: TestRecorder;
  readonly generatedValues: GeneratedValues;
  readonly writes: WriteLog;
  readonly backlog: Backlog;
  /** The texts of the requests that replay has passed on to the upstream. */
  readonly forwardedTexts: WordIndex;
  /** Set only for a command that saves. */
  readonly audit: RuleAudit | undefined;
}

/** Clears the recording state of `cassette`, or of all cassettes if it is `undefined`. */
export function resetSession({ sequences, tests, backlog, writes }: RecordingSession, cassette?: string): void {
  if (cassette) sequences.startOver(cassette);
  tests.reset(cassette);
  backlog.reset(cassette);
  writes.reset(cassette);
}
