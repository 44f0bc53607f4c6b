import { getQueueRole } from '../matching/conventions/queues.js';
import type { KeyedRequest } from '../matching/matcher.js';
import { areDistinctResources, isWrite, MAX_CAUSES, type Resource, getResource } from '../matching/writes.js';

export interface WriteIdentity {
  id: string;
  /** Whether no earlier run has recorded the write. */
  isNew: boolean;
}

/** A request of this run that changes the service's state. */
export interface Write extends WriteIdentity {
  readonly resource: Resource;
  /** Values of `WriteLog.tick`. */
  readonly sentTick: number;
  acceptedTick?: number;
  isRejected?: true;
  /** It was replayed, so the upstream has not received it. */
  isReplayed?: true;
  /** It is a stream whose position among the other exchanges differs on replay, so it is not a cause. */
  isUnordered?: true;
  /** The `id` field of its response. */
  createdId?: string;
}

/** How many of the latest writes to one path are searched for the causes of a read, and of a write. */
const READ_SEARCH_DEPTH = 256;
const WRITE_SEARCH_DEPTH = 24;
/** How many writes are recorded for a read that no write affects. */
const MAX_NEARBY_WRITES = 2;
/** A cassette's log is cleared when it has more paths, leaves or ids than this. */
const MAX_KEY_COUNT = 50_000;
/** The resource of a larger body is cloned, because a sliced string keeps the whole body in memory. */
const MAX_RETAINED_BODY_BYTES = 4096;

interface CassetteWrites {
  /** The latest accepted writes, by their path and by each ancestor of it. */
  readonly byPath: Map<string, Write[]>;
  readonly byAncestorPath: Map<string, Write[]>;
  /** The last causes of each leaf, which outlive their eviction from the lists above. */
  readonly causesByLeaf: Map<string, readonly Write[]>;
  /** The latest accepted writes to any path. */
  readonly accepted: Write[];
  readonly ids: Set<string>;
  latest?: Write;
}

/** The writes of a run that saves, from which the `follows` of each exchange is derived. */
export class WriteLog {
  readonly #cassettes = new Map<string, CassetteWrites>();
  #tick = 0;
  /** The number of live exchanges that have begun. */
  exchangeCount = 0;

  /** A logical clock, which advances when a write is sent or accepted. */
  get tick(): number {
    return this.#tick;
  }

  begin(request: KeyedRequest, { id, isNew }: WriteIdentity): Write {
    const resource = getResource(request);
    const write = {
      id,
      isNew,
      resource: request.request.body.size > MAX_RETAINED_BODY_BYTES ? structuredClone(resource) : resource,
      sentTick: ++this.#tick,
    };
    this.#getCassetteWrites(request.request.cassette).latest = write;
    return write;
  }

  accept(cassette: string, write: Write): void {
    const { byPath, byAncestorPath, accepted, ids } = this.#getCassetteWrites(cassette);
    write.acceptedTick = ++this.#tick;
    ids.add(write.id);
    if (write.isUnordered) return;
    appendWrite(accepted, write);
    const { path } = write.resource;
    for (let length = path.length; length > 0; length--) {
      const lists = length === path.length ? byPath : byAncestorPath;
      const key = path.slice(0, length).join('/');
      const list = lists.get(key) ?? [];
      appendWrite(list, write);
      lists.set(key, list);
    }
    if (byPath.size > MAX_KEY_COUNT || ids.size > MAX_KEY_COUNT) this.#cassettes.delete(cassette);
  }

  /** Adds a write that is replayed or copied, and so is accepted without being sent. */
  add(request: KeyedRequest, id: string): Write {
    const write = this.begin(request, { id, isNew: false });
    this.accept(request.request.cassette, write);
    return write;
  }

  has(cassette: string, id: string): boolean {
    return this.#getCassetteWrites(cassette).ids.has(id);
  }

  /** Returns the latest write, if it was sent after `tick`. */
  findSentAfter(cassette: string, tick: number): Write | undefined {
    const { latest } = this.#getCassetteWrites(cassette);
    return latest && latest.sentTick > tick ? latest : undefined;
  }

  /**
   * Returns the writes accepted by `tick` that affect `request`, latest first: those to its path, an ancestor or a
   * descendant of it.
   *
   * @param ownWrite the request's own write, whose repetitions form a plain sequence and are not causes
   * @param isConflict whether the upstream rejected `ownWrite` for a reason that an earlier repetition may have caused
   */
  findCauses(request: KeyedRequest, tick: number, ownWrite?: Write, isConflict = false): readonly Write[] {
    const { byPath, byAncestorPath, causesByLeaf } = this.#getCassetteWrites(request.request.cassette);
    if (byPath.size === 0 || getQueueRole(request.request)) return [];
    const resource = ownWrite?.resource ?? getResource(request);
    const { path } = resource;
    const isCause = (write: Write): boolean => {
      const childSegment = path[write.resource.path.length];
      const createdOtherChild =
        write.createdId !== undefined &&
        childSegment !== undefined &&
        childSegment !== write.createdId &&
        /\d/.test(childSegment);
      const isEarlier = (write.acceptedTick ?? 0) <= tick && (isConflict || write.id !== ownWrite?.id);
      return isEarlier && !createdOtherChild && !areDistinctResources(resource, write.resource);
    };
    const causeSet = new Set(causesByLeaf.get(request.leaf)?.filter(isCause));
    const lists = [
      byAncestorPath.get(path.join('/')),
      ...path.map((_, index) => byPath.get(path.slice(0, index + 1).join('/'))),
    ];
    for (const list of lists) {
      if (!list) continue;
      const oldestIndex = Math.max(list.length - (ownWrite ? WRITE_SEARCH_DEPTH : READ_SEARCH_DEPTH), 0);
      let causeCount = 0;
      for (let index = list.length - 1; index >= oldestIndex && causeCount < MAX_CAUSES; index--) {
        const write = list[index];
        if (!write || !isCause(write)) continue;
        causeSet.add(write);
        causeCount++;
      }
    }
    const causes = [...causeSet].sort((a, b) => (b.acceptedTick ?? 0) - (a.acceptedTick ?? 0)).slice(0, MAX_CAUSES);
    if (causesByLeaf.size > MAX_KEY_COUNT) causesByLeaf.clear();
    if (causes.length > 0) causesByLeaf.set(request.leaf, causes);
    return causes;
  }

  /** Returns the latest write as the cause of a poll's response, unless the previous poll has claimed it. */
  claimWriteForPoll({ request, leaf }: KeyedRequest): Write | undefined {
    const { latest, causesByLeaf } = this.#getCassetteWrites(request.cassette);
    if (!latest || causesByLeaf.get(leaf)?.[0] === latest) return undefined;
    causesByLeaf.set(leaf, [latest]);
    return latest;
  }

  /**
   * For a read that no write affects: returns the last writes on its path, whatever their keys, or else those on a
   * sibling path, such as `/door/lock` for `/door/state`. Top-level paths are not siblings.
   */
  findNearbyWrites(keyedRequest: KeyedRequest, tick: number): readonly Write[] {
    const { request } = keyedRequest;
    const { byPath, byAncestorPath } = this.#getCassetteWrites(request.cassette);
    if (byPath.size === 0 || getQueueRole(request)) return [];
    const { path } = getResource(keyedRequest);
    const isNested = !request.clientMessages && request.path.slice(1, -1).includes('/');
    const listSiblingWrites = (): Write[] | undefined =>
      byAncestorPath.get(path.slice(0, -1).join('/'))?.filter(({ resource }) => resource.path.length === path.length);
    const writes = byPath.get(path.join('/')) ?? (isNested ? listSiblingWrites() : undefined);
    return takeLatest(writes ?? [], tick, MAX_NEARBY_WRITES);
  }

  /** Returns the last writes to any resource that were accepted by `tick`, latest first. */
  findLatestWrites({ request }: KeyedRequest, tick: number): readonly Write[] {
    const { accepted } = this.#getCassetteWrites(request.cassette);
    return accepted.length === 0 || getQueueRole(request) ? [] : takeLatest(accepted, tick, MAX_CAUSES);
  }

  /** Returns the latest write that affects `request`, or `undefined` if `request` is itself a write. */
  findLatestCause(request: KeyedRequest): Write | undefined {
    return this.#getCassetteWrites(request.request.cassette).byPath.size === 0 || isWrite(request)
      ? undefined
      : this.findCauses(request, this.tick)[0];
  }

  reset(cassette?: string): void {
    if (cassette) this.#cassettes.delete(cassette);
  }

  #getCassetteWrites(cassette: string): CassetteWrites {
    const writes = this.#cassettes.get(cassette) ?? {
      byPath: new Map(),
      byAncestorPath: new Map(),
      causesByLeaf: new Map(),
      accepted: [],
      ids: new Set(),
    };
    this.#cassettes.set(cassette, writes);
    return writes;
  }
}

function appendWrite(writes: Write[], write: Write): void {
  if (writes.push(write) > 2 * READ_SEARCH_DEPTH) writes.splice(0, READ_SEARCH_DEPTH);
}

/** Returns up to `count` of the `writes` that were accepted by `tick`, latest first. */
function takeLatest(writes: readonly Write[], tick: number, count: number): Write[] {
  const end = writes.findLastIndex(({ acceptedTick = 0 }) => acceptedTick <= tick) + 1;
  return writes.slice(Math.max(end - count, 0), end).reverse();
}
