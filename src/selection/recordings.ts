import type { LearningRun } from './learning/learning-run.js';
import type { ProgressStore } from './progress-store.js';
import type { SavedRecordings } from './saved-recordings.js';
import type { TraceCache } from './trace-cache.js';

/** What selecting a recording needs: the saved recordings, their traces, and the replay state. */
export interface Recordings extends SavedRecordings {
  readonly progress: ProgressStore;
  readonly traces: TraceCache;
  readonly learningRun: LearningRun | undefined;
}
