import { copyString } from '../../exchange/caching/memoize.js';
import { groupBy } from '../../exchange/group-by.js';
import type { BufferedResponse } from '../../exchange/response.js';
import type { KeyedRequest } from '../../matching/matcher.js';
import { getIdempotencyKey } from '../../matching/writes.js';
import { type Entry, getEntryKey } from '../../store/files/entry.js';
import { advanceCursor, type BoundMatch, type Cursor, revertStep } from '../../traces/cursor.js';
import { findDigestPairs } from '../../traces/digests.js';
import { isName } from '../../traces/inference.js';
import {
  addUnprefixedPairs,
  createUnusedId,
  getStepIds,
  type IssuedId,
  listIssuedIds,
  pairIds,
} from '../../traces/issued-ids.js';
import { invertPair, isScopedChange } from '../../traces/substitution.js';
import type { ExtractedValue } from '../../traces/template.js';
import type { Trace, TraceStep } from '../../traces/trace.js';
import {
  type Bindings,
  getVariableKey,
  listFieldScopes,
  parseVariableKey,
  UPLOAD_PREFIX,
} from '../../traces/variables.js';
import { countReplay, trackWrite, untrackWrite } from '../choose.js';
import type { Decision, Selection } from '../decision.js';
import type { Progress } from '../progress.js';
import { getLiveSubstitution } from '../substitutions.js';
import type { ActiveCursor, CursorTable } from './cursor-table.js';

/** How many of the ids in a response route later requests to the cursor, beside those that its trace sends back. */
const MAX_CLAIMED_IDS = 16;

/** Applies a decision to the replay state of one cassette. */
export class Advancer {
  /** @param isCause whether the choice of some response depends on the write `writeId` */
  constructor(
    private readonly progress: Progress,
    private readonly cursors: CursorTable,
    private readonly isCause: (writeId: string) => boolean,
  ) {}

  /**
   * Counts `decision` as replayed.
   *
   * @param isOptional whether the client does not get the recorded result of this write, and so may send it again
   */
  advance(decision: Decision, live: KeyedRequest, isOptional = false): Selection {
    const { entry, match, active, replaced, isRetry } = decision;
    const tick =
      entry.id !== undefined && this.isCause(entry.id) && !isRetry ? this.progress.advanceTick() : this.progress.tick;
    if (active && replaced) this.#transferHistory(replaced, active);
    if (!isRetry) this.#count(entry, tick);
    if (!match) return { ...decision, tick, bindings: {} };

    const { step } = match;
    const previous = active?.cursor.bindings ?? {};
    publishBindings(this.progress, match.newBindings);
    const digests = step.isMutation && match.values.length > 0 ? this.#publishWrite(match, previous, live) : [];
    const ids = active && step.trace.kind !== 'leaf' ? this.#issueIds(step, previous, digests) : {};
    publishBindings(this.progress, ids);
    const newBindings = { ...ids, ...match.newBindings };
    const bindings = Object.keys(newBindings).length > 0 ? { ...previous, ...newBindings } : previous;
    if (!active || step.trace.kind === 'leaf') return { ...decision, active: undefined, tick, bindings };

    let cursor: Cursor = { ...active.cursor, bindings };
    if (isOptional && step.isMutation) {
      cursor = { ...cursor, optionalSteps: [...new Set(cursor.optionalSteps).add(step.index)] };
    } else if (!isRetry) {
      const item = {
        order: this.progress.advanceStep(),
        tick,
        source: getEntryKey(entry),
        replacedIds: findReplacedIds(step, bindings),
      };
      cursor = advanceCursor(cursor, { ...match, newBindings: {} }, item);
      const key = step.isMutation ? getIdempotencyKey(live) : undefined;
      if (key) cursor = { ...cursor, idempotencyKeys: { ...cursor.idempotencyKeys, [key]: step.index } };
    }
    const saved = this.cursors.save(active, cursor);
    this.#claimNames(saved, match);
    for (const [key, value] of Object.entries(ids)) this.cursors.claim(saved.id, key, value, 'issued');
    return { ...decision, active: saved, tick, bindings };
  }

  /** Adds the values in a later client message of a conversation. */
  bind(active: ActiveCursor, match: BoundMatch): Bindings {
    const bindings = { ...active.cursor.bindings, ...match.newBindings };
    publishBindings(this.progress, match.newBindings);
    if (active.id) this.#claimNames(this.cursors.save(active, { ...active.cursor, bindings }), match);
    return bindings;
  }

  /** Binds the ids of `step` to those in the upstream's `response` to the same request. */
  adoptIds(active: ActiveCursor, step: TraceStep, response: BufferedResponse, path: string): void {
    const { bindings } = active.cursor;
    const isUnchanged = ([key, value]: [string, string]): boolean => invertPair([key, value])[1] === value;
    const issuedHere = new Set(getStepIds(step).map(getVariableKey));
    const fixed = Object.entries(bindings).filter((pair) => !issuedHere.has(pair[0]) || !isUnchanged(pair));
    const isIdentifier = (id: IssuedId): boolean => id.isPrimary || !!step.trace.variableSet.get(getVariableKey(id));
    const locations = new Set(
      getStepIds(step)
        .filter(isIdentifier)
        .map(({ location }) => location),
    );
    const liveIds = listIssuedIds(response, path).filter(({ location }) => locations.has(location));
    const ids = pairIds(step, liveIds, Object.fromEntries(fixed));
    publishBindings(this.progress, ids);
    this.cursors.save(active, { ...active.cursor, bindings: { ...bindings, ...ids } });
    for (const [key, value] of Object.entries(ids)) this.cursors.claim(active.id, key, value, 'issued');
  }

  /** Undoes `selection`, for a conversation that has diverged from it. `active` is its cursor's current state. */
  revert({ entry, match, tick }: Selection, active: ActiveCursor | undefined): void {
    this.#uncount(entry, tick);
    if (match && active) this.cursors.save(active, revertStep(active.cursor, match.step));
  }

  #count(entry: Entry, tick: number): void {
    countReplay(entry, this.progress);
    if (entry.id !== undefined && this.isCause(entry.id)) trackWrite(entry.id, tick, this.progress, entry);
  }

  #uncount(entry: Entry, tick: number): void {
    countReplay(entry, this.progress, -1);
    if (entry.id !== undefined && this.isCause(entry.id)) untrackWrite(entry.id, tick, this.progress);
  }

  /** After a rematch, the steps of the new trace count as replayed in place of those of the old ones. */
  #transferHistory(replaced: readonly ActiveCursor[], active: ActiveCursor): void {
    for (const { id, trace, cursor } of replaced) {
      for (const { index, tick } of cursor.history)
        if (trace.steps[index]) this.#uncount(trace.steps[index].entry, tick);
      if (id !== active.id) this.cursors.redirect(id, active.id);
    }
    for (const { index, tick } of active.cursor.history) {
      const step = active.trace.steps[index];
      if (step) this.#count(step.entry, tick);
    }
    publishBindings(this.progress, active.cursor.bindings);
    for (const [key, live] of Object.entries(active.cursor.bindings)) {
      const claim = this.progress.get('owner', invertPair([key, live])[0]);
      if (claim) this.cursors.claim(active.id, key, live, claim.kind);
    }
  }

  /** Publishes the clock readings in a write, and the digests of its content. Returns the latter. */
  #publishWrite(
    { step: { entry }, values, newBindings }: BoundMatch,
    bindings: Bindings,
    live: KeyedRequest,
  ): [string, string][] {
    const { progress } = this;
    publishReadings(progress, entry, values);
    const digests = findDigestPairs(
      entry,
      live.request.body,
      getLiveSubstitution(progress, { ...bindings, ...newBindings }),
    );
    publishBindings(progress, Object.fromEntries(digests));
    return digests;
  }

  /** Returns the ids that the response gives the client. If another test has received it, they are new ones. */
  #issueIds(step: TraceStep, bindings: Bindings, digests: readonly [string, string][]): Bindings {
    const { progress } = this;
    const isNamed = step.trace.kind === 'test';
    if (isNamed && digests.length === 0) return {};
    const isSentBack = (id: IssuedId): boolean => step.trace.variableSet.get(getVariableKey(id)) !== undefined;
    const newIds = getStepIds(step).filter((id) => !(getVariableKey(id) in bindings));
    const ids = newIds.filter((id, index) => isSentBack(id) || (step.isMutation && index < MAX_CLAIMED_IDS));
    if (ids.length === 0) return {};
    const servedCount = progress.get('served', getEntryKey(step.entry)) ?? 0;
    progress.set('served', getEntryKey(step.entry), servedCount + 1);
    const needsNewIds = !isNamed && step.isMutation && servedCount >= step.entry.count;
    const pairs: Record<string, string> = {};
    for (const id of ids) {
      const isTaken = (value: string): boolean => !!progress.get('owner', getVariableKey({ ...id, value }));
      const isReplaced = needsNewIds && (id.isPrimary || identifiesTest(step.trace, getVariableKey(id)));
      // An id that contains a digest of the request, such as a revision, follows the live content.
      const derived = digests.reduce((value, [recorded, live]) => value.replace(recorded, () => live), id.value);
      pairs[getVariableKey(id)] ??= isReplaced && derived === id.value ? createUnusedId(id.value, isTaken) : derived;
    }
    return addUnprefixedPairs(pairs);
  }

  #claimNames({ id }: ActiveCursor, { values, newBindings }: BoundMatch): void {
    for (const { wildcard, live } of values) {
      if (!(wildcard.key in newBindings) || !isName(wildcard)) continue;
      const changedKind = wildcard.kind === 'generated' ? 'generated' : 'timestamp';
      this.cursors.claim(id, wildcard.key, live, live === wildcard.key ? 'unchanged' : changedKind);
    }
  }
}

/** Makes `bindings` the most recent ones, which apply to a response that mentions another test's variables. */
export function publishBindings(progress: Progress, bindings: Bindings): void {
  for (const [key, live] of Object.entries(bindings)) {
    const previous = progress.get('latest', key) ?? parseVariableKey(key).value;
    if (key.startsWith(UPLOAD_PREFIX) || previous === live) continue;
    progress.set('latest', key, copyString(live));
    if (isScopedChange(key, live)) progress.set('flag', 'hasScopedValues', true);
  }
}

/** Readings that were equal when `write` was recorded may differ now, so each of those is also kept by its field. */
function publishReadings(progress: Progress, write: Entry, values: readonly ExtractedValue[]): void {
  const times = values.filter(({ wildcard }) => wildcard.kind === 'time');
  for (const [key, readings] of groupBy(times, ({ wildcard }) => wildcard.key)) {
    for (const { wildcard, live } of readings) {
      const keys = [key];
      if (readings.length > 1)
        keys.push(getVariableKey({ value: key, field: listFieldScopes(wildcard.label ?? '', '')[0] }));
      for (const readingKey of keys)
        progress.set('reading', copyString(`${write.id ?? ''} ${readingKey}`), copyString(live));
      if (live !== readings[0]?.live) progress.set('flag', 'hasScopedValues', true);
    }
  }
}

function findReplacedIds(step: TraceStep, bindings: Bindings): Bindings | undefined {
  if (step.trace.kind !== 'inferred') return undefined;
  const pairs = getStepIds(step).flatMap((id) => {
    const live = bindings[getVariableKey(id)] ?? id.value;
    return live === id.value ? [] : [[getVariableKey(id), live] as const];
  });
  return pairs.length > 0 ? Object.fromEntries(pairs) : undefined;
}

/**
 * Whether a request of `trace` has the id `key` and no name, so that only the id leads to its cursor. Any other id may
 * be a hash of the content, such as a revision, which two tests share and which a client may compute itself.
 */
function identifiesTest({ steps }: Trace, key: string): boolean {
  return steps.some(({ wildcards }) => wildcards.some((wildcard) => wildcard.key === key) && !wildcards.some(isName));
}
