import type { Exchange } from '../../exchange/response.js';
import type { Matcher } from '../../matching/matcher.js';
import type { Entry } from '../../store/files/entry.js';
import { findEntryForCall } from './call-index.js';
import { type HeaderChange, VolatileHeaderDetector } from './volatile-header-detector.js';
import { isTransientError } from '../transient-errors.js';

/** A leaf that this run has begun to overwrite. */
interface Replacement {
  /** Its previous responses, as long as the new ones differ from them only in headers. */
  previousEntries: readonly Entry[] | undefined;
  callCount: number;
  readonly changes: HeaderChange[];
  readonly hadValidResponse: boolean;
  hasError: boolean;
}

/** How many of a leaf's last responses are tried when a live response differs from the expected one. */
const MAX_COMPARED_ENTRIES = 16;

/** Compares the live responses of a run with those that earlier runs recorded. */
export class ResponseComparisons {
  readonly #headerDetector: VolatileHeaderDetector;
  readonly #replacements = new Map<string, Replacement>();
  readonly #unsavedCallCounts = new Map<string, number>();
  /** One item for each unsaved response that differed. `changes` is set if only those headers did. */
  readonly #differences: { readonly file: string; readonly changes: readonly HeaderChange[] | undefined }[] = [];

  constructor(matcher: Matcher) {
    this.#headerDetector = new VolatileHeaderDetector(matcher);
  }

  /** @param callCount how many of `previousEntries` were confirmed before the first difference */
  beginReplacing(leaf: string, previousEntries: readonly Entry[], callCount: number): void {
    const existing = this.#replacements.get(leaf);
    // After a reset of the cassette, the file no longer has the content that it had at the start of the run.
    if (existing) existing.previousEntries = undefined;
    else if (previousEntries.length > 0) {
      const hadValidResponse = previousEntries.some(({ provisional }) => !provisional);
      this.#replacements.set(leaf, { previousEntries, callCount, changes: [], hadValidResponse, hasError: false });
    }
  }

  /** Call this for every exchange that is saved or confirmed, before its file changes. */
  trackSaved(leaf: string, exchange: Exchange): void {
    this.#headerDetector.scanRequest(exchange.request);
    const replacement = this.#replacements.get(leaf);
    if (!replacement) return;
    replacement.hasError ||= isTransientError(exchange.response) || exchange.response.status === 0;
    const expected = findEntryForCall(replacement.previousEntries ?? [], replacement.callCount++);
    const changes = expected && this.#findHeaderChanges(expected, exchange);
    if (changes) replacement.changes.push(...changes);
    else replacement.previousEntries = undefined;
    this.#headerDetector.trackChanges(changes ?? []);
  }

  /** Call this for an exchange that is not saved because its leaf is already recorded. */
  trackUnsaved(leaf: string, entries: readonly Entry[], exchange: Exchange): void {
    this.#headerDetector.scanRequest(exchange.request);
    const calls = this.#unsavedCallCounts.get(leaf) ?? 0;
    this.#unsavedCallCounts.set(leaf, calls + 1);
    const expected = findEntryForCall(entries, calls);
    if (!expected) return;
    let changes: HeaderChange[] | undefined;
    // Polling may take more or fewer requests than it did when recorded.
    for (const entry of new Set([expected, ...entries.slice(-MAX_COMPARED_ENTRIES)]))
      changes ??= this.#findHeaderChanges(entry, exchange);
    this.#headerDetector.trackChanges(changes ?? []);
    if (changes?.length !== 0) this.#differences.push({ file: expected.file, changes });
  }

  isReplacedByError(leaf: string): boolean {
    const replacement = this.#replacements.get(leaf);
    return !!replacement?.hadValidResponse && replacement.hasError;
  }

  /** Whether `leaf` was replaced by the same responses, apart from headers that proved volatile. */
  isUnchanged(leaf: string): boolean {
    const { previousEntries, callCount = 0, changes = [] } = this.#replacements.get(leaf) ?? {};
    return (
      !!previousEntries &&
      findEntryForCall(previousEntries, callCount - 1) === previousEntries.at(-1) &&
      this.#headerDetector.areVolatile(changes)
    );
  }

  /** Returns the file of the kept recording, once for each live response that differed from it. */
  listOutdatedFiles(): string[] {
    return this.#differences
      .filter(({ changes }) => !changes || !this.#headerDetector.areVolatile(changes))
      .map(({ file }) => file);
  }

  #findHeaderChanges(old: Entry, live: Exchange): HeaderChange[] | undefined {
    try {
      return this.#headerDetector.findChanges(old, live);
    } catch {
      // The previous body file was deleted with the replacement, so equality cannot be established.
      return undefined;
    }
  }
}
