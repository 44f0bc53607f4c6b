import type { ChalkInstance, ColorName } from 'chalk';
import type { LearningResult, Observer, Counters } from './context/observer.js';
import { escapeUnprintable } from './exchange/encoding/printable.js';
import type { ExchangeReport, ExchangeResult } from './journal/report.js';

const RESULT_COLORS: Record<ExchangeResult, ColorName> = {
  recorded: 'magenta',
  replayed: 'green',
  forwarded: 'blue',
  stubbed: 'cyan',
  miss: 'yellow',
  error: 'red',
};
/** Results that the summary shows under another name. */
const SUMMARY_LABELS: Partial<Record<ExchangeResult, string>> = { miss: 'missed', error: 'failed' };
const MAX_TARGET_LENGTH = 300;
/** Progress is shown only for a task that takes longer than this. */
const PROGRESS_DELAY_MS = 1000;
const PROGRESS_INTERVAL_MS = 100;
/** Moves the cursor to the start of the line and erases the line. */
const CLEAR_LINE = '\r\x1b[K';

/** Writes the log to standard error. Control characters in text from requests and recordings are escaped. */
export class Logger implements Observer {
  #progress: { startedAt: number; shownAt: number } | undefined;

  private constructor(
    readonly isVerbose: boolean,
    private readonly chalk: ChalkInstance | undefined,
  ) {}

  static async create(quiet: boolean): Promise<Logger> {
    const { NO_COLOR, FORCE_COLOR } = process.env;
    const usesColor = !NO_COLOR && (process.stderr.isTTY || !!FORCE_COLOR);
    return new Logger(!quiet, usesColor ? (await import('chalk')).chalkStderr : undefined);
  }

  onExchange({
    result,
    status,
    method,
    target,
    operation,
    cassette,
    file,
    stubs,
    fault,
    milliseconds,
    message,
  }: ExchangeReport): void {
    const truncatedTarget = target.length > MAX_TARGET_LENGTH ? `${target.slice(0, MAX_TARGET_LENGTH)}…` : target;
    const summary = [fault ?? status, method, truncatedTarget, operation, cassette && `[${cassette}]`]
      .filter(Boolean)
      .join(' ');
    const detail = [stubs && `stub ${stubs.join(' and ')}`, file, `${Math.round(milliseconds)} ms`]
      .filter(Boolean)
      .join(', ');
    const indentedMessage = message === undefined ? '' : `\n${escapeUnprintable(message).replace(/^/gm, '  ')}`;
    const resultLabel = this.#applyColor(RESULT_COLORS[result], result.padEnd(9));
    const detailLabel = this.#applyColor('gray', `(${toSingleLine(detail)})`);
    this.#write(`${resultLabel} ${toSingleLine(summary)} ${detailLabel}${indentedMessage}`);
  }

  info(message: string): void {
    if (this.isVerbose) this.#write(`wsrec: ${toSingleLine(message)}`);
  }

  /** Prints a multi-line notice, even in quiet mode. Lines that are not indented get the prefix `wsrec:`. */
  printNotice(lines: readonly string[]): void {
    for (const line of lines) this.#write(line.startsWith(' ') ? toSingleLine(line) : `wsrec: ${toSingleLine(line)}`);
  }

  warn(message: string): void {
    this.#write(`${this.#applyColor('yellow', 'warning:')} ${toSingleLine(message)}`);
  }

  error(message: string): void {
    this.#write(`${this.#applyColor('red', 'error:')} ${toSingleLine(message)}`);
  }

  onError(message: string): void {
    this.error(message);
  }

  onProgress(completedCount: number, totalCount: number, label = 'Reading recordings'): void {
    if (!process.stderr.isTTY) return;
    const now = performance.now();
    this.#progress ??= { startedAt: now, shownAt: 0 };
    const { startedAt, shownAt } = this.#progress;
    if (completedCount === totalCount) {
      if (shownAt > 0) process.stderr.write(CLEAR_LINE);
      this.#progress = undefined;
    } else if (now - startedAt > PROGRESS_DELAY_MS && now - shownAt > PROGRESS_INTERVAL_MS) {
      process.stderr.write(`${CLEAR_LINE}${label}: ${completedCount} of ${totalCount}`);
      this.#progress.shownAt = now;
    }
  }

  onLearned({ valueCount, fileCount, missedRequests }: LearningResult): void {
    const fileNote = fileCount > 0 ? `, listed in ${fileCount} ${fileCount === 1 ? 'file' : 'files'}` : '';
    this.#write(`wsrec: learned ${valueCount} generated ${valueCount === 1 ? 'value' : 'values'}${fileNote}`);
    for (const request of missedRequests) this.warn(`Still no recording for ${request.slice(0, MAX_TARGET_LENGTH)}`);
  }

  printSummary(counters: Counters): void {
    const results = (Object.keys(RESULT_COLORS) as ExchangeResult[]).filter((result) => counters[result] > 0);
    const total = results.reduce((sum, result) => sum + counters[result], 0);
    const counts = results.map((result) => {
      const text = this.#applyColor(RESULT_COLORS[result], `${counters[result]} ${SUMMARY_LABELS[result] ?? result}`);
      const hasGenerated = result === 'stubbed' && counters.madeUp > 0;
      return hasGenerated ? `${text} (${counters.madeUp} generated from OpenAPI)` : text;
    });
    this.#write(`wsrec: ${total} ${total === 1 ? 'request' : 'requests'}${total > 0 ? ': ' : ''}${counts.join(', ')}`);
    if (counters.failedSaves > 0) this.error(`${counters.failedSaves} of them could not be saved.`);
  }

  #applyColor(color: ColorName, text: string): string {
    return this.chalk?.[color](text) ?? text;
  }

  #write(text: string): void {
    process.stderr.write(`${text}\n`);
  }
}

const toSingleLine = (text: string): string => escapeUnprintable(text).replaceAll('\n', '\\n');
