import type { Run } from '../context/run.js';
import type { ClientMessage } from '../exchange/request.js';
import type { RequestForm } from '../matching/generated/request-form.js';
import type { KeyedClientMessage, KeyedRequest } from '../matching/matcher.js';
import { type Entry, getEntryKey } from '../store/files/entry.js';
import type { Leaf } from '../store/store.js';
import type { StepMatch } from '../traces/cursor.js';
import type { StepSource } from '../traces/library.js';
import type { Trace, TraceStep } from '../traces/trace.js';
import { LiveMessage, StepMatcher } from './cursors/step-matcher.js';
import type { SavedRecordings } from './saved-recordings.js';
import { listComparableRequests } from './request-variants.js';
import type { NodeMatch, TreeLookup } from './tree-lookup.js';

/** How many of a conversation's first messages are searched for the values that identify its test. */
const MAX_SEARCHED_MESSAGES = 8;

/**
 * The recordings that fit one live request and its client messages so far: literally, through the decision tree, or
 * with other values of variables, through templates. It holds no replay state.
 */
export class Candidates {
  /** One for the request's cassette and one for the unnamed cassette, if they have traces. */
  readonly matchers: readonly StepMatcher[];
  /** The first client message, or else the request. It says what a call is about. */
  mainMessage: KeyedRequest;
  readonly #messages: LiveMessage[] = [];
  readonly #clientMessages: ClientMessage[] = [];
  #nodeMatches: readonly NodeMatch[] | undefined;
  #allEntries: readonly Entry[] | undefined;

  constructor(
    readonly opening: KeyedRequest,
    sources: readonly StepSource[],
    private readonly lookup: TreeLookup,
    private readonly run: Pick<Run, 'matcher'>,
    private readonly recordings: Pick<SavedRecordings, 'store' | 'recorder'>,
  ) {
    this.matchers = sources.map((source) => new StepMatcher(source));
    this.mainMessage = opening;
    this.#addMessage(opening, false);
  }

  /** The best node of the tree. The tree is searched on first use, which a request with a cursor does not need. */
  get node(): NodeMatch | undefined {
    return (this.#nodeMatches ??= this.lookup.matchRequest(this.opening))[0];
  }

  get leaf(): Leaf | undefined {
    return this.node?.leaf;
  }

  /** The entries that match literally. It omits those of a trace that this run is still recording. */
  get literalEntries(): readonly Entry[] {
    const { node } = this;
    const entries = node ? this.lookup.getEntries(node) : [];
    if (!entries.some(({ isInTrace }) => isInTrace)) return entries;
    return entries.filter((entry) => !entry.isInTrace || this.findStep(entry));
  }

  /** Every entry that matches, literally or by a template. */
  get entries(): readonly Entry[] {
    if (this.matchers.length === 0) return this.literalEntries;
    if (!this.#allEntries && this.matchers.every(({ source }) => source.prefersLiteralMatches)) {
      const { literalEntries } = this;
      if (literalEntries.length > 0) this.#allEntries = literalEntries;
    }
    if (!this.#allEntries) {
      const templated = this.matchers.flatMap((matcher) => matcher.listMatches().map(({ step }) => step.entry));
      const entries = [...this.literalEntries, ...templated];
      this.#allEntries = [...new Map(entries.map((entry) => [getEntryKey(entry), entry])).values()];
    }
    return this.#allEntries;
  }

  /** The forms in which to search for the live values of variables. */
  get forms(): RequestForm[] {
    return this.#messages.flatMap(({ forms }) => forms.slice(-1));
  }

  addClientMessage(keyedMessage: KeyedClientMessage, clientMessage: ClientMessage): void {
    const matches = this.node ? (this.#nodeMatches ?? []) : [];
    const wire = clientMessage === 'end' ? undefined : clientMessage.wire;
    this.#nodeMatches = matches.length > 0 ? this.lookup.matchClientMessage(matches, keyedMessage, wire) : matches;
    this.#allEntries = undefined;
    this.#clientMessages.push(clientMessage);
    const { message } = keyedMessage;
    if (message && this.mainMessage === this.opening) this.mainMessage = message;
    this.#addMessage(message, true);
  }

  /** Whether `entry` still matches, after `latestMessage`. A tree node lists only the first of its leaves. */
  includes(entry: Entry, latestMessage: ClientMessage): boolean {
    const { node } = this;
    if (node && (node.leaves.includes(entry.leaf) || (latestMessage !== 'end' && entry.leaf.startsWith(node.node))))
      return true;
    const step = this.findStep(entry);
    return !!step?.wildcards.length && this.findMatcher(step)?.match(step) !== undefined;
  }

  /** Returns the request with its client messages so far. */
  getRequest(): KeyedRequest {
    if (this.#clientMessages.length === 0) return this.opening;
    return this.run.matcher.toKeyedRequest(this.opening.request.with({ clientMessages: [...this.#clientMessages] }));
  }

  findStep(entry: Entry): TraceStep | undefined {
    return this.matchers.map(({ source }) => source.getStep(entry)).find(Boolean);
  }

  findMatcher(step: TraceStep): StepMatcher | undefined {
    return this.matchers.find(({ source }) => source.getStep(step.entry) === step);
  }

  /** Returns the steps of `matcher` that match literally, each with its variables unchanged. */
  listLiteralMatches(matcher: StepMatcher, trace?: Trace): StepMatch[] {
    return this.literalEntries.flatMap((entry) => {
      const step = matcher.source.getStep(entry);
      return step && (!trace || step.trace === trace) ? toLiteralMatch(step) : [];
    });
  }

  #addMessage(keyed: KeyedRequest | undefined, isClientMessage: boolean): void {
    if (this.matchers.length === 0) return;
    const listVariants = (live: KeyedRequest): KeyedRequest[] =>
      listComparableRequests(live, this.run, this.recordings);
    const message = keyed && new LiveMessage(keyed, isClientMessage, listVariants);
    if (message) this.#messages.splice(MAX_SEARCHED_MESSAGES, 1, message);
    for (const matcher of this.matchers) matcher.add(message);
  }
}

export function toLiteralMatch(step: TraceStep): StepMatch {
  const wildcards = step.wildcards.filter(({ kind }) => kind !== 'upload');
  return {
    step,
    values: wildcards.map((wildcard) => ({ wildcard, live: wildcard.prefix + wildcard.value + wildcard.suffix })),
  };
}
