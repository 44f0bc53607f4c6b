import type { Miss } from '../matching/miss/report.js';

export type ExchangeResult = 'recorded' | 'replayed' | 'forwarded' | 'stubbed' | 'miss' | 'error';

/** The redacted summary of a finished exchange. The admin API exposes its members as JSON fields. */
export interface ExchangeReport {
  readonly result: ExchangeResult;
  readonly method: string;
  readonly target: string;
  readonly operation: string;
  readonly cassette: string;
  readonly status: number;
  readonly milliseconds: number;
  readonly file?: string;
  /** The ids of the stubs that applied. If one of them responded, it is the last. */
  readonly stubs?: readonly string[];
  readonly fault?: string;
  readonly miss?: Miss;
  readonly message?: string;
  /** The exchange's live values, each with the recorded value that it is bound to. */
  readonly bindings?: readonly { readonly live: string; readonly recorded: string }[];
  /** Why this response was selected, if its leaf has several. */
  readonly chosen?: string;
}
