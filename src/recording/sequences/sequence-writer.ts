import { stripWorkerPrefix } from '../../exchange/cassette.js';
import { computeDigest } from '../../exchange/hashing/digest.js';
import type { Exchange } from '../../exchange/response.js';
import type { Request } from '../../exchange/request.js';
import { normalizePath } from '../../matching/tree/edges.js';
import { isEquivalentExchange, isRepeatedExchange } from '../../matching/equivalence.js';
import type { Matcher, KeyedRequest } from '../../matching/matcher.js';
import { getWriteId, parseCauseIds } from '../../matching/writes.js';
import type { Entry } from '../../store/files/entry.js';
import type { Store } from '../../store/store.js';
import { findEntryForCall, truncateSequence } from './call-index.js';
import { filterByVary } from '../../selection/vary.js';
import { Branches, isInBranch } from './branches.js';
import { ResponseComparisons } from './response-comparisons.js';
import { type ProvisionalResolution, resolveProvisionalErrors } from './provisional.js';
import { isTransientError } from '../transient-errors.js';
import type { WriteLog, WriteIdentity } from '../write-log.js';

const MAX_SEPARATE_WRITES = 8;

/** What this run has done to one leaf. */
interface LeafProgress {
  readonly cassette: string;
  /** What was recorded after this time belongs to the present attempt, this process's or another's. */
  since: number;
  /**
   * While the leaf is being replaced: how many calls have only confirmed what is there. The file is
   * left alone until one doesn't.
   */
  confirmed: number | undefined;
  /** Set while a replaced leaf has old replies beyond those confirmed. */
  unfinished?: KeyedRequest;
  /** Calls answered from the leaf since it was last extended. */
  replays: number;
  /** The sequences's clock when the upstream was last asked. */
  asked: number;
  length: number;
  secrets: string;
  /** It is being replaced because a failed run left a transient error in it. */
  readonly hasProvisional: boolean;
  endsInError?: boolean;
}

/** An exchange is added to its leaf, takes the place of what earlier runs left there, or goes beside that in a file of its own. */
export type SaveKind = 'add' | 'replace' | 'branch';

export interface Saved {
  readonly file: string | undefined;
  /** The reply is new, and so are the request's secrets, and nothing else. */
  readonly differsBySecret: boolean;
}

/** What the user should know of a run that recorded. Each is a list of files. */
export interface RecordingFindings extends Partial<ProvisionalResolution> {
  /** They were kept although a live reply differed. A file is listed once for each such reply. */
  readonly outdated: readonly string[];
}

export interface SavedLeaves {
  readonly leaves: readonly string[];
  /** Whether the exchanges were to replace earlier recordings. */
  readonly overrides: boolean;
  readonly hasWrites: boolean;
}

/** Decides how each exchange of a run enters its leaf's sequence. */
export class SequenceWriter {
  readonly #started = Date.now();
  readonly #leaves = new Map<string, LeafProgress>();
  /** When each path, or one below it, was last written to. */
  readonly #writes = new Map<string, number>();
  readonly #comparisons: ResponseComparisons;
  /** Leaves that this run may add a reply to for one value of a `Vary`, and that are filled for the others. */
  readonly #varied = new Set<string>();
  readonly branches: Branches;
  #clock = 0;
  #saved = { leaves: new Set<string>(), overrides: false, hasWrites: false };

  /** @param isWrapped whether a command's exit status will say if the run passed */
  constructor(
    private readonly store: Store,
    private readonly matcher: Matcher,
    private readonly log: Pick<WriteLog, 'has'>,
    private readonly isWrapped = false,
  ) {
    this.#comparisons = new ResponseComparisons(matcher);
    this.branches = new Branches(store, matcher);
  }

  /** If it was, its recording is kept, and counts as used. */
  wasFilledBefore(located: KeyedRequest): boolean {
    const { leaf } = located;
    const entries = this.#leaves.has(leaf) && !this.#varied.has(leaf) ? [] : this.store.index.getLeafEntries(leaf);
    for (const { file } of entries) this.store.usage.add(file);
    const variants = filterByVary(entries, located, this.matcher);
    if (variants !== entries) this.#varied.add(leaf);
    return !this.#isReplaceable(variants) && variants.some((entry) => this.isEarlier(entry));
  }

  has(leaf: string): boolean {
    return this.#leaves.has(leaf);
  }

  /** Whether an earlier run recorded it. */
  isEarlier(entry: Entry): boolean {
    return !isAfter(entry, this.#started);
  }

  /** How many replies this run has left in a leaf. */
  lengthOf(leaf: string): number {
    return this.#leaves.get(leaf)?.length ?? 0;
  }

  /** Whether what was saved no longer stands: it was a transient error, its cassette started over, or its resource changed. */
  isStale(leaf: string, request: Request): boolean {
    const progress = this.#leaves.get(leaf);
    if (!progress) return this.#leftByFailure(this.store.index.getLeafEntries(leaf)).length > 0;
    if (progress.endsInError || (progress.hasProvisional && progress.confirmed !== undefined)) return true;
    // The path of a POST may be that of every call.
    const isOfResource = request.method !== 'POST';
    return progress.confirmed === 0 || (isOfResource && (this.#writes.get(resourceOf(request)) ?? 0) > progress.asked);
  }

  /** Notes that the leaf's last reply was given again, so that a later run gives it as often. */
  countReplay(leaf: string): void {
    const progress = this.#leaves.get(leaf);
    if (progress) progress.replays++;
  }

  /** Notes a write that the upstream accepted, as a cache would (RFC 9111, 4.4). */
  noteWrite(request: Request): void {
    const now = ++this.#clock;
    const steps = resourceOf(request).split('/');
    for (; steps.length > 0; steps.pop()) this.#writes.set(steps.join('/'), now);
  }

  /** A write keeps the id under which it was first recorded, whatever has been ignored since. */
  nameWrite(located: KeyedRequest): WriteIdentity {
    const id = getWriteId(located);
    const isKnown = this.#leaves.get(located.leaf)?.confirmed === undefined && this.#leaves.has(located.leaf);
    const entries = located.clientMessages || isKnown ? [] : this.store.index.getLeafEntries(located.leaf);
    const same =
      entries.find((entry) => entry.id === id) ??
      entries.slice(0, 8).find(({ request }) => getWriteId(this.matcher.toKeyedRequest(request)) === id);
    const isNew = !located.clientMessages && !entries.some((entry) => this.isEarlier(entry) && !entry.provisional);
    return { id: same?.id ?? id, isNew };
  }

  /** @param live the request with its real secrets */
  save(located: KeyedRequest, taken: Exchange, live: KeyedRequest, kind: SaveKind): Saved {
    this.#saved.leaves.add(located.leaf);
    this.#saved.overrides ||= kind === 'replace';
    this.#saved.hasWrites ||= taken.id !== undefined;
    const endsInError = isTransientError(taken.response);
    // The mark is saved with the reply, so that a run which is killed counts as failed.
    const exchange = { ...taken, provisional: endsInError && this.isWrapped };
    if (kind === 'branch') return { file: this.branches.save(located, exchange), differsBySecret: false };
    const secrets = secretsOf(live);
    const isVaried = this.#varied.has(located.leaf);
    const hasProvisional =
      !this.has(located.leaf) && !isVaried && this.#isReplaceable(this.store.index.getLeafEntries(located.leaf));
    const progress = this.#leaves.get(located.leaf) ?? {
      cassette: stripWorkerPrefix(located.request.cassette),
      since: this.#started,
      confirmed: kind === 'replace' || hasProvisional ? 0 : undefined,
      replays: 0,
      asked: 0,
      length: 0,
      secrets,
      hasProvisional,
    };
    const next: LeafProgress = { ...progress, replays: 0, asked: ++this.#clock, secrets, unfinished: undefined };
    next.endsInError = endsInError;
    let differsBySecret = false;

    const file = this.store.writer.changeLeaf(
      located,
      (entries) => {
        let sequence = isVaried ? this.#withoutFailedVariant(entries, located) : [...entries];
        if (progress.confirmed === undefined) {
          sequence.push(...sequence.splice(-1).map((last) => last.withCount(last.count + progress.replays)));
        } else {
          const calls = progress.confirmed + progress.replays;
          const old = entries.filter((entry) => !isAfter(entry, progress.since));
          const expected = findEntryForCall(old, calls);
          if (expected && isEquivalentExchange(expected, exchange, this.matcher)) {
            this.#comparisons.trackSaved(located.leaf, exchange);
            next.confirmed = calls + 1;
            if (expected !== old.at(-1)) next.unfinished = located;
            const updated =
              old.length > 1 && this.#hasLostCause(expected, located.request.cassette)
                ? expected.withCauses(exchange.follows?.[0])
                : expected;
            return updated === expected ? undefined : entries.map((entry) => (entry === expected ? updated : entry));
          }
          sequence = this.#upTo(entries, calls, progress);
          next.confirmed = undefined;
          this.#comparisons.beginReplacing(located.leaf, old, calls);
        }
        this.#comparisons.trackSaved(located.leaf, exchange);
        const last = sequence.at(-1);
        const isRepeat =
          last !== undefined &&
          !isSeparateWrite(sequence, exchange) &&
          isRepeatedExchange(last, exchange, this.matcher);
        next.length = sequence.length + Number(!isRepeat);
        differsBySecret = !isRepeat && progress.secrets !== secrets;
        return isRepeat
          ? sequence.with(-1, last.withCount(last.count + 1).withCauses(exchange.follows?.[0]))
          : [...sequence, exchange];
      },
      undefined,
      progress.confirmed !== undefined,
    );
    this.#leaves.set(located.leaf, next);
    return { file, differsBySecret };
  }

  /** Notes how a reply that is not saved compares with those that its leaf keeps. */
  compare({ leaf }: KeyedRequest, exchange: Exchange): void {
    this.#comparisons.trackUnsaved(leaf, this.store.index.getLeafEntries(leaf), exchange);
  }

  #leftByFailure(entries: readonly Entry[] = []): Entry[] {
    return entries.filter((entry) => entry.provisional && this.isEarlier(entry));
  }

  /** The replies for the other values of a `Vary` may be other tests'. */
  #withoutFailedVariant(entries: readonly Entry[], located: KeyedRequest): Entry[] {
    const failed = this.#leftByFailure(filterByVary(entries, located, this.matcher));
    return entries.filter((entry) => !failed.includes(entry));
  }

  /** An error in a branch is no reason to replace what other tests have in the leaf. */
  #isReplaceable(entries: readonly Entry[] = []): boolean {
    // A run that was cut off leaves requests unanswered, which must not keep their replies out.
    const isUnanswered = (entry: Entry): boolean => entry.response.status === 0 && this.isEarlier(entry);
    return !this.#leftByFailure(entries).every(isInBranch) || (entries.length > 0 && entries.every(isUnanswered));
  }

  /** Whether a reply is the same as it was, but the write that it followed is gone from the tests. */
  #hasLostCause({ follows }: Entry, cassette: string): boolean {
    return !!follows?.map(parseCauseIds).every(([id]) => id !== undefined && !this.log.has(cassette, id));
  }

  /** Returns what has been saved since the last call. */
  takeSavedLeaves(): SavedLeaves {
    const saved = { ...this.#saved, leaves: [...this.#saved.leaves] };
    this.#saved = { leaves: new Set(), overrides: false, hasWrites: false };
    return saved;
  }

  /** The next attempt at a cassette replaces the last, leaf by leaf. */
  startOver(cassette: string): void {
    const name = stripWorkerPrefix(cassette);
    // Every worker records into the unnamed cassette, so it is not one worker's to start over.
    for (const progress of name ? this.#leaves.values() : []) {
      if (progress.cassette === name)
        Object.assign(progress, { since: Date.now(), confirmed: 0, replays: 0, length: 0 });
    }
  }

  /**
   * Cuts off the old replies that this run didn't reach, and takes back what it should not have replaced.
   *
   * @param hasPassed how the wrapped command did, if there is one
   */
  finish(hasPassed?: boolean): RecordingFindings {
    const [comparisons, hasFailed] = [this.#comparisons, hasPassed === false];
    for (const progress of this.#leaves.values()) {
      const [calls, { unfinished }] = [progress.confirmed ?? 0, progress];
      progress.unfinished = undefined;
      // Tests that failed may have stopped short.
      if (unfinished && calls > 0 && !hasFailed)
        this.store.writer.changeLeaf(unfinished, (entries) => this.#upTo(entries, calls, progress));
    }
    const spoiled = new Set<string>();
    const restored = this.store.writer.restoreBackups(({ name, leaves, wasConflicted }) => {
      if (hasFailed && [...leaves].some((leaf) => comparisons.isReplacedByError(leaf))) spoiled.add(name);
      return spoiled.has(name) || (!wasConflicted && [...leaves].every((leaf) => comparisons.isUnchanged(leaf)));
    });
    this.store.writer.discardBackups();
    const settlement =
      hasPassed === undefined || !this.store.isWritable
        ? undefined
        : resolveProvisionalErrors(this.store, this.matcher, {
            hasPassed,
            leaves: new Set(this.#leaves.keys()),
            variedLeaves: this.#varied,
            branchFiles: this.branches.files,
            isFromThisRun: (entry) => !this.isEarlier(entry),
          });
    const kept = [...restored.filter((file) => spoiled.has(file)), ...(settlement?.kept ?? [])];
    return { ...settlement, kept, outdated: comparisons.listOutdatedFiles() };
  }

  /** The old replies that were confirmed, then what another recorder has added meanwhile. */
  #upTo(entries: readonly Entry[], calls: number, { since }: LeafProgress): Entry[] {
    const old = entries.filter((entry) => !isAfter(entry, since));
    return [...truncateSequence(old, calls), ...entries.filter((entry) => isAfter(entry, since))];
  }
}

/**
 * A `count` does not say when each repetition happened. A trace needs that of a write that was repeated after another
 * write to its resource, so the first few of those are saved separately.
 */
function isSeparateWrite(sequence: readonly Entry[], { id, follows }: Exchange): boolean {
  if (id === undefined || sequence.length >= MAX_SEPARATE_WRITES) return false;
  return parseCauseIds(follows?.[0] ?? '')[0] !== parseCauseIds(sequence.at(-1)?.follows?.at(-1) ?? '')[0];
}

/** A time in the future comes from a machine with a wrong clock, not from this run. */
function isAfter({ recorded }: Entry, since: number): boolean {
  const time = Date.parse(recorded);
  return time > since && time <= Date.now();
}

function resourceOf({ cassette, origin, path }: Request): string {
  return encodeURIComponent(cassette + origin) + normalizePath(path).replace(/\/$/, '');
}

/** The signatures of known schemes, and cookies, are left out: they change without the caller being another. */
function secretsOf({ secrets }: KeyedRequest): string {
  const lasting = secrets.filter(
    ({ name, value, location }) =>
      location !== 'cookie' && !/.signature|nonce/i.test(name) && !/signature=|nonce=|^SharedKey|^AWS /i.test(value),
  );
  return lasting.length > 0 ? computeDigest(lasting.map(({ value }) => value).join('\0')) : '';
}
