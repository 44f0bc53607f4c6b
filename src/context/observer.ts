import type { ExchangeReport, ExchangeResult } from '../journal/report.js';
import type { IndexObserver } from '../store/index/indexing/indexer.js';

/** Receives the events that the command line logs and the library collects. */
export interface Observer extends IndexObserver {
  /** Whether `onExchange` also receives successful exchanges. It always receives misses and errors. */
  readonly isVerbose: boolean;
  onExchange(report: ExchangeReport): void;
  /** Receives a change at run time, such as a reload of the stubs. */
  info?(message: string): void;
  onLearned?(result: LearningResult): void;
}

export interface LearningResult {
  readonly valueCount: number;
  /** Number of files in which new values were listed. */
  readonly fileCount: number;
  /** Descriptions of the requests that missed during the learning run. */
  readonly missedRequests: readonly string[];
}

/** The number of exchanges with each result, of responses synthesized from OpenAPI, and of failed saves. */
export type Counters = Record<ExchangeResult | 'madeUp' | 'failedSaves', number>;
