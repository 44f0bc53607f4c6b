import type { Body } from '../exchange/body.js';
import { memoize } from '../exchange/caching/memoize.js';
import { INTERNAL_HEADERS } from '../exchange/internal-headers.js';
import {
  toMessageRequest,
  type KeyedRequest,
  type KeyedClientMessage,
  createKeyedClientMessage,
} from '../matching/matcher.js';
import {
  ANY,
  CLIENT_ENDED,
  EDGE_END,
  CONVERSATION_END,
  getLeafId,
  SOME_CREDENTIALS,
  parseVariant,
} from '../matching/tree/path.js';
import { getIssueId } from '../redaction/placeholder.js';
import { type Entry, mergeSequences } from '../store/files/entry.js';
import type { Leaf } from '../store/store.js';
import type { Policy } from '../context/policy.js';
import type { Run } from '../context/run.js';
import type { Upstream } from '../context/upstream.js';
import type { SavedRecordings } from './saved-recordings.js';
import { filterByVary } from './vary.js';
import { findTolerantEntries } from './tolerance.js';
import { listRequestVariants } from './request-variants.js';

/** How many of the conversations below a node are candidates at once. Each client message narrows them. */
const MAX_CANDIDATE_LEAVES = 32;

/** Keyed by the store's list of leaves, which stays the same object until a file changes. */
const mergedEntryCache = new WeakMap<readonly string[], readonly Entry[]>();

/** A node of the decision tree that matches the request and its client messages so far. */
export interface NodeMatch {
  readonly node: string;
  /** The first `MAX_CANDIDATE_LEAVES` leaves below the node. */
  readonly leaves: readonly string[];
  /** For plain HTTP, the node is this leaf. */
  readonly leaf?: Leaf;
}

const parseOrigin = memoize((address) => /^\w+:\/\/[^/]*/.exec(address)?.[0]);
const toLeafMatch = (leaf: Leaf): NodeMatch => ({ node: leaf.id, leaves: [leaf.id], leaf });

/** Finds the nodes of the decision tree that match a request. Results are sorted best first. */
export class TreeLookup {
  readonly #origin: string | undefined;
  #cachedLeaf: Leaf | undefined;

  constructor(
    private readonly run: Pick<Run, 'matcher' | 'redactor'>,
    private readonly recordings: SavedRecordings,
    private readonly policy: Pick<Policy, 'forwards' | 'saves'>,
    private readonly upstream?: Pick<Upstream, 'address' | 'prefix'>,
  ) {
    this.#origin = upstream?.address ? parseOrigin(upstream.address) : undefined;
  }

  /** Matches a plain request, or the opening of a conversation. */
  matchRequest(live: KeyedRequest): readonly NodeMatch[] {
    const result = this.#matchAnyVariant(live, (variant) => {
      let matches = this.#findInTree(variant);
      if (matches.length === 0) matches = this.#findByUpstreamOrigin(variant);
      if (matches.length === 0) matches = this.#findWithTolerance(variant);
      if (matches.length === 0) matches = this.#findWithLiteralAddress(variant);
      if (matches.length === 0) return undefined;
      return this.policy.forwards
        ? this.#removeStale(matches, variant).filter((match) => !this.#isFromOtherCaller(match, variant, live))
        : matches;
    });
    const undecoded = result.length === 0 && this.#toUndecodedRequest(live);
    return undecoded ? this.matchRequest(undecoded) : result;
  }

  /** @param wire the message's raw bytes, which match a recording that was made without a schema */
  matchClientMessage(
    matches: readonly NodeMatch[],
    clientMessage: KeyedClientMessage,
    wire?: Body,
  ): readonly NodeMatch[] {
    const { message } = clientMessage;
    if (!message) return matches.map((match) => this.#followHalfClose(match)).filter(({ leaves }) => leaves.length > 0);
    const result = this.#matchAnyVariant(message, (variant) =>
      this.#descend(matches, variant === message ? clientMessage : createKeyedClientMessage(variant, 0)),
    );
    if (result.length > 0 || !wire || wire === message.request.body) return result;
    return this.matchClientMessage(
      matches,
      createKeyedClientMessage(this.run.matcher.toKeyedRequest(toMessageRequest(message.request, wire)), 0),
    );
  }

  /** Returns the entries below a node, in recorded order. */
  getEntries({ leaf, leaves }: NodeMatch): readonly Entry[] {
    if (leaf) return leaf.entries;
    const { store } = this.recordings;
    const leafId = leaves.length === 1 ? leaves[0] : undefined;
    // Most conversations narrow down to one leaf, which needs no merging.
    if (leafId !== undefined) {
      if (this.#cachedLeaf?.id !== leafId) this.#cachedLeaf = store.index.getLeaf(leafId);
      return this.#cachedLeaf?.entries ?? [];
    }
    const entries =
      mergedEntryCache.get(leaves) ?? mergeSequences(leaves.map((id) => store.index.getLeaf(id)?.entries ?? []));
    mergedEntryCache.set(leaves, entries);
    return entries;
  }

  /**
   * Returns a gRPC-Web or Connect request as it is recorded without a schema. Returns `undefined` if a key selector
   * would then select nothing, because different messages would match the same recording.
   */
  #toUndecodedRequest({ request, keyFields }: KeyedRequest): KeyedRequest | undefined {
    const wire = request.body.decoding?.wire;
    const undecoded = wire && this.run.matcher.toKeyedRequest(request.with(wire));
    const losesKey = undecoded?.keyFields?.some((fields, level) => fields.length === 0 && keyFields?.[level]?.length);
    return losesKey ? undefined : undecoded;
  }

  #matchAnyVariant(
    live: KeyedRequest,
    matchVariant: (variant: KeyedRequest) => readonly NodeMatch[] | undefined,
  ): readonly NodeMatch[] {
    const { redactor, matcher } = this.run;
    const directMatches = redactor.hasIssued ? undefined : matchVariant(live);
    if (directMatches) return directMatches;
    const tried = new Set(redactor.hasIssued ? [] : [live.request]);
    for (const { requests, hasPlaceholders } of listRequestVariants(live, this.run, this.recordings)) {
      const [matches, ...others] = requests
        .filter((request) => !tried.has(request) && tried.add(request))
        .map((request) => matchVariant(request === live.request ? live : matcher.toKeyedRequest(request)))
        // A recording from this run belongs to the real secret, so a request with another one is recorded separately.
        .filter((result) => result && !(hasPlaceholders && result.some((match) => this.#isSavedInThisRun(match))));
      if (matches && others.every((other) => other?.[0]?.node === matches[0]?.node)) return matches;
    }
    return [];
  }

  #isSavedInThisRun({ leaves }: NodeMatch): boolean {
    return this.policy.forwards && leaves.some((leaf) => this.recordings.sequences.has(leaf));
  }

  #findInTree(located: KeyedRequest): NodeMatch[] {
    const { store } = this.recordings;
    if (located.clientMessages)
      return store.index.findMatchingNodes(located, this.#origin).map((node) => this.#getNodeMatch(node));
    const leaf = store.index.findLeaf(located, this.#origin);
    if (!leaf) return [];
    const exactMatches = this.#filterLeafByVary(leaf, located);
    if (exactMatches.length > 0) return exactMatches;
    const others = store.index.findMatchingNodes(located, this.#origin).flatMap((id) => store.index.getLeaf(id) ?? []);
    return others.flatMap((other) => this.#filterLeafByVary(other, located)).slice(0, 1);
  }

  /** Returns `leaf` without the responses whose `Vary` headers differ in the request. */
  #filterLeafByVary(leaf: Leaf, located: KeyedRequest): NodeMatch[] {
    const entries = filterByVary(leaf.entries, located, this.run.matcher);
    return entries.length > 0 ? [toLeafMatch(entries === leaf.entries ? leaf : { ...leaf, entries })] : [];
  }

  #findWithTolerance(located: KeyedRequest): NodeMatch[] {
    const entries = located.clientMessages
      ? []
      : findTolerantEntries(located, this.recordings.store, this.run.matcher, this.#origin);
    return entries[0] ? [toLeafMatch({ id: entries[0].leaf, entries, isUsed: false })] : [];
  }

  /** A recording without wsrec's address header matches only on the literal port that it contains. */
  #findWithLiteralAddress({ request }: KeyedRequest): NodeMatch[] {
    const headers = request.headers.without(INTERNAL_HEADERS.address);
    if (headers === request.headers) return [];
    const located = this.run.matcher.toKeyedRequest(request.with({ headers }));
    const matches = this.#findInTree(located);
    return matches.length > 0 ? matches : this.#findWithTolerance(located);
  }

  /** A forward-proxy recording has the upstream's origin and base path, where a base-URL client sends the prefix. */
  #findByUpstreamOrigin({ request }: KeyedRequest): NodeMatch[] {
    const { address = '', prefix = '' } = this.upstream ?? {};
    const origin = this.#origin;
    const basePath = address.slice(origin?.length);
    if (!origin || request.origin || basePath === prefix) return [];
    const target = basePath + request.target.slice(prefix.length);
    return this.#findInTree(this.run.matcher.toKeyedRequest(request.with({ origin, target })));
  }

  /** Follows the edges of one client message. Each key level may also follow the wildcard edge. */
  #descend(matches: readonly NodeMatch[], { edges, message }: KeyedClientMessage): readonly NodeMatch[] | undefined {
    for (const [level, edge] of (message?.keyFields ? edges : [edges.join(EDGE_END)]).entries()) {
      const next: NodeMatch[] = [];
      for (const match of matches) {
        next.push(this.#followEdge(match, edge));
        if (level > 0 && message?.keyFields) next.push(this.#followEdge(match, ANY));
      }
      matches = next.filter(({ leaves }) => leaves.length > 0);
    }
    if (this.policy.forwards && message) matches = this.#removeStale(matches, message);
    return matches.length > 0 ? matches : undefined;
  }

  /** A half-close matches both the recordings that respond to it and those with no further client message. */
  #followHalfClose(match: NodeMatch): NodeMatch {
    const withoutHalfClose = this.#followEdge(match, CONVERSATION_END);
    const withHalfClose = this.#followEdge(match, CLIENT_ENDED);
    if (withoutHalfClose.leaves.length === 0) return withHalfClose;
    return { node: match.node, leaves: [...withoutHalfClose.leaves, ...withHalfClose.leaves] };
  }

  #followEdge({ node, leaves }: NodeMatch, edge: string): NodeMatch {
    if (leaves.length >= MAX_CANDIDATE_LEAVES) return this.#getNodeMatch(node + edge + EDGE_END);
    const step = edge + EDGE_END;
    const below = leaves.filter((leaf) => leaf.startsWith(step, node.length));
    // A slice shares the leaf's string, whereas concatenation would copy the conversation's path at each message.
    return { node: below[0]?.slice(0, node.length + step.length) ?? '', leaves: below };
  }

  #getNodeMatch(node: string): NodeMatch {
    return { node, leaves: this.recordings.store.index.listLeavesBelow(node, MAX_CANDIDATE_LEAVES) };
  }

  /** Removes the leaves that the upstream's current state may contradict. */
  #removeStale(matches: readonly NodeMatch[], { request }: KeyedRequest): NodeMatch[] {
    return matches.flatMap((match) => {
      const leaves = match.leaves.filter((leaf) => !this.recordings.sequences.isStale(leaf, request));
      if (leaves.length === 0) return [];
      return match.leaves.length < MAX_CANDIDATE_LEAVES ? { ...match, leaves } : match;
    });
  }

  /** A recording with other credentials or preferences is better than a miss, but not better than recording this one. */
  #isFromOtherCaller({ node, leaves }: NodeMatch, { path }: KeyedRequest, live: KeyedRequest): boolean {
    if (this.policy.saves === 'never' || node === getLeafId(path)) return false;
    const isLoggedInLive =
      path.credentials.length > SOME_CREDENTIALS.length && !live.secrets.some(({ value }) => getIssueId(value));
    return (
      leaves.some((leaf) => this.recordings.sequences.has(leaf)) ||
      (isLoggedInLive && parseVariant(node).credentials !== path.credentials)
    );
  }
}
