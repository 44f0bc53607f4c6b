import { decodePercent } from '../../exchange/syntax/form.js';
import { compareStubs, type Stub } from '../stub.js';
import type { Subject } from '../invocation/incoming-request.js';

/** A node of a trie of path patterns, with one level per path segment. */
interface PathNode {
  children?: Map<string, PathNode>;
  /** The stubs whose pattern ends at this node. */
  terminalStubs?: Stub[];
  /** The stubs whose pattern continues with `**`. They are candidates for every path with this prefix. */
  prefixStubs?: Stub[];
}

const ANY_SEGMENT = '*';
const NO_STUBS: readonly Stub[] = [];

/** Drops a gRPC method's service prefix, so that its qualified and unqualified names share a key. */
const getOperationKey = (name: string): string => `operation ${name.slice(name.lastIndexOf('/') + 1)}`;

/** Finds the candidate stubs for a request, at a cost that doesn't grow with the number of other indexed stubs. */
export class StubIndex {
  readonly #byLiteralPath = new Map<string, Stub[]>();
  /** The key `''` holds the patterns that accept any method. */
  readonly #triesByMethod = new Map<string, PathNode>();
  readonly #byName = new Map<string, Stub[]>();
  readonly #unindexed: Stub[] = [];

  constructor(readonly stubs: readonly Stub[]) {
    for (const stub of stubs) this.#add(stub);
  }

  /** Returns the candidates in matching order. Their conditions still have to be checked. */
  findCandidates(
    { request, operation, schemaOperation, field }: Subject,
    methods: Iterable<string> = request.method === 'HEAD' ? ['HEAD', 'GET', ''] : [request.method, ''],
  ): readonly Stub[] {
    if (this.stubs.length === 0) return NO_STUBS;
    if (field) return this.findByField(field.name);
    const { path } = request;
    let candidates = this.#unindexed.concat(this.#byLiteralPath.get(decodePercent(path)) ?? NO_STUBS);
    if (this.#triesByMethod.size > 0)
      for (const method of methods)
        candidates = candidates.concat(collectStubs(this.#triesByMethod.get(method), path.split('/'), 1));
    for (const name of [operation, schemaOperation])
      if (name) candidates = candidates.concat(this.#byName.get(getOperationKey(name)) ?? NO_STUBS);
    return candidates.length > 1 ? [...new Set(candidates)].sort(compareStubs) : candidates;
  }

  findCandidatesForAnyMethod(subject: Subject): readonly Stub[] {
    return this.findCandidates(subject, this.#triesByMethod.keys());
  }

  findByField(name: string): readonly Stub[] {
    return this.#byName.get(`field ${name}`)?.toSorted(compareStubs) ?? NO_STUBS;
  }

  #add(stub: Stub): void {
    const { when } = stub;
    const names =
      when.getLiterals('field')?.map((name) => `field ${name}`) ?? when.getLiterals('operation')?.map(getOperationKey);
    if (names) {
      for (const name of new Set(names)) addToBucket(this.#byName, name, stub);
      return;
    }
    const paths = when.getLiterals('path') ?? getRegexPrefixPatterns(when.spec.path);
    if (!paths) this.#unindexed.push(stub);
    for (const path of paths ?? []) {
      const isLiteral = !/\/:.|\*/.test(path);
      if (isLiteral) addToBucket(this.#byLiteralPath, decodePercent(path), stub);
      else for (const method of when.getLiterals('method') ?? ['']) this.#addPattern(method.toUpperCase(), path, stub);
    }
  }

  #addPattern(method: string, path: string, stub: Stub): void {
    let node = ensureNode(this.#triesByMethod, method);
    for (const segment of path.split('/').slice(1)) {
      if (segment.includes('**')) {
        node.prefixStubs ??= [];
        node.prefixStubs.push(stub);
        return;
      }
      node.children ??= new Map<string, PathNode>();
      node = ensureNode(node.children, /^:.|\*/.test(segment) ? ANY_SEGMENT : decodePercent(segment));
    }
    node.terminalStubs ??= [];
    node.terminalStubs.push(stub);
  }
}

function addToBucket(buckets: Map<string, Stub[]>, key: string, stub: Stub): void {
  const bucket = buckets.get(key);
  if (bucket) bucket.push(stub);
  else buckets.set(key, [stub]);
}

function ensureNode(nodes: Map<string, PathNode>, key: string): PathNode {
  const node = nodes.get(key) ?? {};
  nodes.set(key, node);
  return node;
}

function collectStubs(node: PathNode | undefined, segments: readonly string[], depth: number): readonly Stub[] {
  if (!node) return NO_STUBS;
  const segment = segments[depth];
  if (segment === undefined) return [...(node.prefixStubs ?? NO_STUBS), ...(node.terminalStubs ?? NO_STUBS)];
  const keys = new Set([decodePercent(segment), ANY_SEGMENT]);
  return [
    ...(node.prefixStubs ?? NO_STUBS),
    ...[...keys].flatMap((key) => collectStubs(node.children?.get(key), segments, depth + 1)),
  ];
}

/** Converts the literal leading segments of a `matches` regex to a pattern: `^/a/b/\d+` is indexed as `/a/b/**`. */
function getRegexPrefixPatterns(condition: unknown): string[] | undefined {
  const regex: unknown = Reflect.get(Object(condition) as object, 'matches');
  const isAnchored =
    typeof regex === 'string' && !regex.includes('|') && (regex.startsWith('^') || !regex.endsWith('$'));
  const prefix = isAnchored ? /^\^?(\/(?:[\w-]+\/)+)(?![?*{])/.exec(regex)?.[1] : undefined;
  return prefix === undefined ? undefined : [`${prefix}**`];
}
