import { toRequestForm } from '../matching/generated/request-form.js';
import type { KeyedRequest, Matcher } from '../matching/matcher.js';
import { isAccepted, isRelatedWrite, MAX_HISTORIES, type Resource } from '../matching/writes.js';
import { type Entry, getEntryKey } from '../store/files/entry.js';
import { getKeyedRequest } from './keyed-requests.js';
import { isLogin, mergeSentCredentials, type SentCredentials } from './logins.js';
import { getRequestSummary, listMessages, type RequestSummary } from './request-summary.js';
import { createTemplate, listWildcards, type Template, VariableSet, type Wildcard } from './template.js';
import type { Variable } from './variables.js';

/**
 * How a step is constrained. A `read` may be skipped or repeated between the writes around it, and a `write` is
 * replayed once and in order. An `exempt` step, such as a login or telemetry, has no constraint and imposes none.
 */
export type StepRole = 'read' | 'write' | 'exempt';

/** `test` is the trace of a named test. `leaf` wraps one recording that belongs to no trace. */
export type TraceKind = 'test' | 'inferred' | 'leaf';

/** A recorded request with its templates. */
export interface TemplatedRequest {
  readonly entry: Entry;
  readonly summary: RequestSummary;
  /** For the request and then each client message: its template, and a second one if a member name is a variable. */
  readonly templates: readonly (readonly Template[])[];
  readonly wildcards: readonly Wildcard[];
}

export interface TraceStep extends TemplatedRequest {
  readonly trace: Trace;
  /** Position in the trace, which is sorted by the start of each request. */
  readonly index: number;
  /** Index of the last step that started before this one ended. Equals `index` if none did. */
  readonly endIndex: number;
  readonly startTime: number;
  readonly role: StepRole;
  /** Whether it changed the service's state. True for every `write`, and for some `exempt` steps. */
  readonly isMutation: boolean;
  readonly resource: Resource;
}

/** The exchanges of one test. */
export class Trace {
  /** The key of its first entry. */
  readonly id: string;
  readonly steps: readonly TraceStep[];
  readonly mutations: readonly TraceStep[];
  /** Whether exchanges overlapped in time. Order is then enforced only between steps on the same resource. */
  readonly isConcurrent: boolean;
  readonly variableSet: VariableSet;
  /** The number of steps whose request contains each variable, by key. */
  readonly #useCounts = new Map<string, number>();

  /** @param entries sorted by the start of each request */
  constructor(
    readonly kind: TraceKind,
    entries: readonly Entry[],
    readonly variables: readonly Variable[],
    private readonly matcher: Matcher,
  ) {
    this.id = entries[0] ? getEntryKey(entries[0]) : '';
    this.variableSet = new VariableSet(variables, kind === 'test');
    const requests = entries.map((entry) => createTemplatedRequest(entry, this.variableSet, matcher));
    const mutationFlags = findMutations(requests);
    const credentials = mergeSentCredentials(requests.map(({ summary }) => summary.sentSecrets));
    const overlapEnds = entries.map((_, index) => findOverlapEnd(entries, index));
    this.steps = requests.map((request, index) => {
      const isMutation = mutationFlags[index] ?? false;
      const { entry, summary, templates, wildcards } = request;
      const { resource } = summary;
      const role = kind === 'leaf' ? 'exempt' : getRole(request, isMutation, credentials);
      let endIndex = overlapEnds[index] ?? index;
      // An inferred trace comes from leaves, which do not record when the repeats within a `count` happened.
      if (kind === 'inferred' && entry.count > 1) {
        const isBarrier = (other: number): boolean =>
          mutationFlags[other] === true && endsRepeats(requests[other] ?? request, entry, resource);
        while (endIndex + 1 < entries.length && (isMutation || !isBarrier(endIndex + 1))) endIndex++;
      }
      return {
        entry,
        summary,
        templates,
        wildcards,
        trace: this,
        index,
        endIndex,
        startTime: entry.startTime,
        role,
        isMutation,
        resource,
      };
    });
    this.mutations = this.steps.filter((step) => step.isMutation);
    const shortLived = this.steps.filter((step) => step.role !== 'exempt' && !isLongLived(step));
    this.isConcurrent = shortLived.some(
      ({ index }, position) => (overlapEnds[index] ?? index) >= (shortLived[position + 1]?.index ?? Infinity),
    );
    for (const { wildcards } of this.steps)
      for (const key of new Set(wildcards.map((wildcard) => wildcard.key)))
        this.#useCounts.set(key, (this.#useCounts.get(key) ?? 0) + 1);
  }

  /** Parses the request of `step`, which then stays in memory. Replay needs only its `summary`. */
  getRequest(step: TraceStep): KeyedRequest {
    return getKeyedRequest(step.entry, this.matcher);
  }

  /** Whether the variable `key` occurs in one request only, as a nonce or a cache buster does. */
  isSingleUse(key: string): boolean {
    return this.#useCounts.get(key) === 1;
  }
}

/** Whether `first` ended before `second` started. */
export function isBefore(first: TraceStep, second: TraceStep): boolean {
  return first.endIndex < second.index;
}

export function createTemplatedRequest(entry: Entry, variables: VariableSet, matcher: Matcher): TemplatedRequest {
  const summary = getRequestSummary(entry, matcher);
  const { moment } = entry;
  const templates = summary.messages.map(({ form, declaredValues }, index) => {
    const sorted = createTemplate(form, variables, moment, declaredValues);
    // A generated member name sorts to another position in each run.
    const hasVariableName = [...sorted.slots.keys()].some((slotIndex) => form.nameIndexes.has(slotIndex));
    const message = hasVariableName && listMessages(getKeyedRequest(entry, matcher))[index];
    if (!message) return [sorted];
    return [sorted, createTemplate(toRequestForm(message, index > 0, true), variables, moment, declaredValues)];
  });
  return {
    entry,
    summary,
    templates,
    wildcards: templates.flatMap(([sorted]) => (sorted ? listWildcards(sorted) : [])),
  };
}

/** Whether the service accepted a request as a write. */
export function isAcceptedWrite({ entry, summary }: Pick<TemplatedRequest, 'entry' | 'summary'>): boolean {
  return summary.isWrite && entry.response.status !== 0 && isAccepted(entry.response);
}

/** A retry with the idempotency key of an earlier write is not another mutation. */
function findMutations(requests: readonly TemplatedRequest[]): boolean[] {
  const usedKeys = new Set<string>();
  return requests.map((request) => {
    if (!isAcceptedWrite(request)) return false;
    const key = request.summary.idempotencyKey;
    if (key === undefined) return true;
    const isRetry = usedKeys.has(key);
    usedKeys.add(key);
    return !isRetry;
  });
}

function getRole({ entry, summary }: TemplatedRequest, isMutation: boolean, credentials: SentCredentials): StepRole {
  if (summary.isTransport || !summary.isStrict || isLogin(entry, credentials)) return 'exempt';
  return isMutation ? 'write' : 'read';
}

/** Whether every repeat of the read `entry` must have preceded `write`, which affects it and is not in its `follows`. */
function endsRepeats(write: TemplatedRequest, { follows = [] }: Entry, resource: Resource): boolean {
  const written = write.summary.resource;
  // A write that adds another item to the read's collection is not among its causes.
  const addsSibling = write.summary.method === 'POST' && written.path.length < resource.path.length;
  const mayBeFollowed =
    follows.length >= MAX_HISTORIES || follows.some((history) => history.includes(write.entry.id ?? '\0'));
  return isRelatedWrite(resource, written) && !addsSibling && !mayBeFollowed;
}

function findOverlapEnd(entries: readonly Entry[], index: number): number {
  const endTime = entries[index]?.moment.time ?? 0;
  let endIndex = index;
  while ((entries[endIndex + 1]?.startTime ?? Infinity) < endTime) endIndex++;
  return endIndex;
}

/** An open stream or a long poll overlaps other requests even if the test awaits each of those. */
function isLongLived({ entry: { response }, summary }: TraceStep): boolean {
  const hasPushes = response.follows !== undefined || response.parts.some(({ follows }) => follows !== undefined);
  return summary.isWebSocket || response.open === true || hasPushes;
}
