import type { Upstream } from '../../context/upstream.js';
import { replaceInRequest } from '../../exchange/editing/replace.js';
import { getCassetteChain, getParentCassette, isFixtureCassette } from '../../exchange/cassette.js';
import { HeaderList } from '../../exchange/headers.js';
import type { Request } from '../../exchange/request.js';
import { TextFinder } from '../../exchange/text/text-finder.js';
import { findResponseIds } from '../../matching/generated/response-ids.js';
import type { CatchUp, ReplayedExchange } from './catch-up.js';

/** The replayed exchanges of one named test or set-up, or those that contain one generated value. */
export interface BacklogGroup {
  readonly exchanges: Set<QueuedExchange>;
  /** Set if one of its writes can no longer be sent. */
  hasLostWrite?: true;
  catchUp?: CatchUp;
  /** Settles when the exchanges that are being sent have been. */
  sending?: Promise<unknown>;
  /** Set once the upstream has received its writes, after which its requests are all forwarded. */
  isForwarded?: true;
}

export interface QueuedExchange extends ReplayedExchange {
  readonly order: number;
  readonly groups: readonly BacklogGroup[];
  readonly byteCount: number;
}

/** It has no `response` if it cannot be sent again as it was. */
export type BacklogInput = Omit<ReplayedExchange, 'response'> & Partial<ReplayedExchange>;

const MAX_QUEUED_BYTES = 64_000_000;
/** The memory that an exchange takes beside its bodies. */
const EXCHANGE_OVERHEAD_BYTES = 8000;
/** Beyond this many generated values and ids, those of unnamed traffic are dropped. */
const MAX_KEY_COUNT = 200_000;

/** The exchanges that a mode which also records has replayed, and that the upstream has therefore not received. */
export class Backlog {
  /** By cassette. */
  readonly #testGroups = new Map<string, BacklogGroup>();
  /** By upstream and generated value. */
  readonly #valueGroups = new Map<string, BacklogGroup>();
  /** By upstream, id and cassette: the groups of the latest unnamed exchange whose response had that id. */
  readonly #idGroups = new Map<string, readonly BacklogGroup[]>();
  #keyFinder = new TextFinder();
  readonly #exchanges = new Set<QueuedExchange>();
  #byteCount = 0;
  #nextOrder = 0;

  get isEmpty(): boolean {
    return this.#testGroups.size === 0 && this.#valueGroups.size === 0;
  }

  addToTest(exchange: BacklogInput): void {
    this.#enqueue(exchange, [getOrCreateGroup(this.#testGroups, exchange.request.cassette)]);
  }

  /** Adds `exchange` to the groups of its new `generatedValues`, and of the earlier values and ids that it contains. */
  addUnnamed(exchange: BacklogInput, generatedValues: readonly string[]): void {
    const { request, upstream, response, isWrite } = exchange;
    if (this.#valueGroups.size + this.#idGroups.size > MAX_KEY_COUNT) this.#clearUnnamed();
    for (const value of generatedValues) {
      this.#keyFinder.add(value);
      getOrCreateGroup(this.#valueGroups, toKey(upstream, value));
    }
    // A value that is only in the query or the headers of a write, as a trace id is, does not name what is written.
    const namingParts = isWrite ? request.with({ target: request.path, headers: HeaderList.EMPTY }) : request;
    const groups = this.findValueGroups(namingParts, upstream);
    if (groups.length === 0) return;
    const requestTexts = [request.target, ...request.bodies.map(({ text }) => text?.value ?? '')];
    for (const { id } of response ? findResponseIds(response, request.path) : []) {
      if (requestTexts.some((text) => text.includes(id))) continue;
      this.#keyFinder.add(id);
      this.#idGroups.set(toKey(upstream, id, request.cassette), groups);
    }
    this.#enqueue(exchange, groups);
  }

  getTestGroup(cassette: string): BacklogGroup | undefined {
    return this.#testGroups.get(cassette);
  }

  /** Returns the groups of the files, blocks and fixtures that enclose `cassette`, in order of their start. */
  listSetupGroups(cassette: string): BacklogGroup[] {
    const ancestors = getCassetteChain(cassette).slice(1);
    const isSetup = (other: string): boolean =>
      other !== cassette && ancestors.includes(isFixtureCassette(other) ? getParentCassette(other) : other);
    return [...this.#testGroups].flatMap(([other, group]) => (isSetup(other) ? group : []));
  }

  /** Returns the groups of the generated values and the issued ids in `request`. */
  findValueGroups(request: Request, upstream: Upstream): BacklogGroup[] {
    if (this.#valueGroups.size === 0) return [];
    const groups = new Set<BacklogGroup>();
    const collectGroups = (text: string): undefined => {
      const valueGroup = this.#valueGroups.get(toKey(upstream, text));
      const idGroups = getCassetteChain(request.cassette).map((name) =>
        this.#idGroups.get(toKey(upstream, text, name)),
      );
      for (const group of valueGroup ? [valueGroup] : (idGroups.find(Boolean) ?? [])) groups.add(group);
    };
    // A replacement searches every encoding in which a request may contain a value.
    replaceInRequest(request, { finders: [this.#keyFinder], replace: collectGroups });
    return [...groups];
  }

  remove(exchange: QueuedExchange): void {
    if (this.#exchanges.delete(exchange)) this.#byteCount -= exchange.byteCount;
    for (const { exchanges } of exchange.groups) exchanges.delete(exchange);
  }

  /** Drops the exchanges of the test that `cassette` names, or all if it is `undefined`. */
  reset(cassette?: string): void {
    if (cassette === undefined) this.#clearUnnamed();
    for (const name of cassette === undefined ? [...this.#testGroups.keys()] : [cassette]) {
      for (const exchange of this.#testGroups.get(name)?.exchanges ?? []) this.remove(exchange);
      this.#testGroups.delete(name);
    }
  }

  #clearUnnamed(): void {
    for (const { exchanges } of this.#valueGroups.values()) for (const exchange of exchanges) this.remove(exchange);
    this.#valueGroups.clear();
    this.#idGroups.clear();
    this.#keyFinder = new TextFinder();
  }

  #enqueue(input: BacklogInput, groups: readonly BacklogGroup[]): void {
    const { request, response } = input;
    // A spooled body does not outlive its exchange.
    if (!response || !request.bodies.every(({ source }) => Buffer.isBuffer(source))) {
      markLost({ ...input, groups });
      return;
    }
    const bodies = [...request.bodies, ...response.parts.map(({ body }) => body)];
    const byteCount = bodies.reduce((sum, { size }) => sum + size, EXCHANGE_OVERHEAD_BYTES);
    const exchange = { ...input, response, order: this.#nextOrder++, groups, byteCount };
    for (const exchanges of [this.#exchanges, ...groups.map((group) => group.exchanges)]) exchanges.add(exchange);
    this.#byteCount += byteCount;
    for (const oldest of this.#exchanges) {
      if (this.#byteCount <= MAX_QUEUED_BYTES) return;
      this.remove(oldest);
      markLost(oldest);
    }
  }
}

/** Returns `initialGroups` with every group that shares an exchange with one of them, and their exchanges in order. */
export function collectLinked(initialGroups: readonly BacklogGroup[]): {
  groups: BacklogGroup[];
  exchanges: QueuedExchange[];
} {
  const groups = new Set(initialGroups);
  const exchanges = new Set<QueuedExchange>();
  for (const group of groups) {
    for (const exchange of group.exchanges) {
      exchanges.add(exchange);
      for (const other of exchange.groups) groups.add(other);
    }
  }
  return { groups: [...groups], exchanges: [...exchanges].sort((a, b) => a.order - b.order) };
}

function markLost({ isWrite, groups }: Pick<QueuedExchange, 'isWrite' | 'groups'>): void {
  if (isWrite) for (const group of groups) group.hasLostWrite = true;
}

function getOrCreateGroup(groups: Map<string, BacklogGroup>, key: string): BacklogGroup {
  const group = groups.get(key) ?? { exchanges: new Set() };
  groups.set(key, group);
  return group;
}

const toKey = ({ address }: Upstream, text: string, cassette = ''): string => `${address}\0${text}\0${cassette}`;
