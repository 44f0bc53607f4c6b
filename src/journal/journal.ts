import type { DeferredChunk, State } from '../state/state.js';
import {
  formatMessageLine,
  formatReportLine,
  type JournalRecord,
  type LoggedMessage,
  type LoggedRequest,
  parseRecord,
} from './record-format.js';
import type { ExchangeReport } from './report.js';

export type { JournalRecord, LoggedMessage };

/** Only the size of a larger body is logged. */
export const MAX_BODY_BYTES = 256 * 1024;
/** The number of a conversation's messages that are logged in each direction. */
export const MAX_MESSAGES = 20;
/** How often `watch` polls a shared journal for the records of other processes. */
const POLL_INTERVAL_MS = 50;

const isDeferred = (response: LoggedMessage | DeferredChunk): response is DeferredChunk => 'serialize' in response;

/** The log of exchanges, oldest first. An `undefined` cassette selects the records of every cassette. */
export class Journal {
  readonly #appendListeners = new Set<() => void>();
  #redactBytes = (bytes: Buffer): Buffer => bytes;

  constructor(private readonly state: State) {}

  /**
   * `redactBytes` runs on each record that is read, for secrets detected after it was written. It must keep the length.
   */
  setRedactor(redactBytes: (bytes: Buffer) => Buffer): void {
    this.#redactBytes = redactBytes;
  }

  /**
   * Returns a promise only if the state is shared. It never rejects, so that a journal failure cannot fail a request.
   */
  add(
    report: ExchangeReport,
    request: LoggedRequest,
    response: LoggedMessage | DeferredChunk | undefined,
  ): Promise<void> | undefined {
    const chunks = [formatReportLine(report) + formatMessageLine(request, request.target), request.body.bytes];
    let deferredChunk: DeferredChunk | undefined;
    if (response && isDeferred(response)) deferredChunk = response;
    else if (response) chunks.push(formatMessageLine(response), response.body.bytes);
    const appendPromise = this.state.append(report.cassette, chunks, deferredChunk, report.milliseconds);
    if (this.state.isShared) return appendPromise.catch(() => undefined);
    for (const listener of this.#appendListeners) listener();
    return undefined;
  }

  async read(cassette: string | undefined, afterId = 0): Promise<JournalRecord[]> {
    const records = await this.state.read(cassette, afterId);
    return records.map((record) => parseRecord({ ...record, bytes: this.#redactBytes(record.bytes) }));
  }

  drop(cassette: string | undefined, ids?: readonly number[]): Promise<void> {
    return this.state.drop(cassette, ids);
  }

  /**
   * Yields the existing records after `afterId`, even if there are none, and then each new batch until `signal` aborts.
   */
  async *watch(cassette: string | undefined, afterId: number, signal: AbortSignal): AsyncGenerator<JournalRecord[]> {
    let lastId = afterId;
    for (let isFirstBatch = true; isFirstBatch || !signal.aborted; isFirstBatch = false) {
      // The listener is registered before the read, so that no append is missed.
      let resumeWatch = (): void => undefined;
      const resumeSignal = new Promise<void>((resolve) => {
        resumeWatch = resolve;
      });
      const pollTimer = this.state.isShared ? setTimeout(resumeWatch, POLL_INTERVAL_MS) : undefined;
      this.#appendListeners.add(resumeWatch);
      signal.addEventListener('abort', resumeWatch);
      try {
        const batch = await this.read(cassette, lastId);
        lastId = batch.at(-1)?.id ?? lastId;
        if (isFirstBatch || batch.length > 0) yield batch;
        if (!signal.aborted) await resumeSignal;
        // Under load, this combines the records of one event loop iteration into one batch.
        await new Promise(setImmediate);
      } finally {
        clearTimeout(pollTimer);
        this.#appendListeners.delete(resumeWatch);
        signal.removeEventListener('abort', resumeWatch);
      }
    }
  }
}
