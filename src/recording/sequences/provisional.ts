import type { Request } from '../../exchange/request.js';
import type { KeyedRequest, Matcher } from '../../matching/matcher.js';
import { EDGE_END, CONVERSATION_END } from '../../matching/tree/path.js';
import { hasRandomRun } from '../../matching/fields/volatile-headers.js';
import type { Entry } from '../../store/files/entry.js';
import type { Store } from '../../store/store.js';

/** What happened to the provisional errors at the end of a run. Each member is a list of files. */
export interface ProvisionalResolution {
  /** Valid recordings of conversations that the upstream rejected at their opening in this failed run. */
  readonly kept: string[];
  /** Errors from an earlier failed run, for a request that succeeded in this run. */
  readonly removed: string[];
  /** Files that still contain provisional errors. */
  readonly provisional: string[];
}

/** The result of a wrapped command, and what it recorded. */
export interface RunResult {
  readonly hasPassed: boolean;
  /** The leaves in which the run saved or confirmed a response. */
  readonly leaves: ReadonlySet<string>;
  readonly branchFiles: ReadonlySet<string>;
  /** Those of `leaves` in which the run covered only some values of a `Vary` header. */
  readonly variedLeaves: ReadonlySet<string>;
  readonly isFromThisRun: (entry: Entry) => boolean;
}

/** How many conversations with the same opening are examined. */
const MAX_CONVERSATION_COUNT = 32;

/** Confirms the errors that a passing run received, since its tests expect them, and removes superseded ones. */
export function resolveProvisionalErrors(store: Store, matcher: Matcher, result: RunResult): ProvisionalResolution {
  const { hasPassed, leaves, branchFiles, variedLeaves, isFromThisRun } = result;
  const resolution: ProvisionalResolution = { kept: [], removed: [], provisional: [] };
  const getEntries = (leaf: string): readonly Entry[] => store.index.getLeafEntries(leaf);
  const getFiles = (entries: readonly Entry[]): string[] => entries.map(({ file }) => file);
  // Changes are applied after all reads, because a read after a change would re-index the files each time.
  const changes: [KeyedRequest, (entries: readonly Entry[]) => Entry[]][] = [];
  let requestsByShape: Map<string, Set<string>> | undefined;

  for (const leaf of store.index.listProvisionalLeaves()) {
    const entries = getEntries(leaf);
    const [first] = entries;
    if (!first) continue;
    const request = matcher.toKeyedRequest(first.request);
    const isOnlyErrors = entries.every(({ provisional }) => provisional);
    const longerLeaves = isOnlyErrors ? findLongerConversations(store, request) : [];
    const isConfirmed = (entry: Entry): boolean =>
      hasPassed &&
      (branchFiles.has(entry.file) || (leaves.has(leaf) && (!variedLeaves.has(leaf) || isFromThisRun(entry))));

    const isFailureOfThisRun = !hasPassed && entries.every(isFromThisRun);
    const kept = isFailureOfThisRun
      ? longerLeaves.flatMap(getEntries).filter((entry) => !isFromThisRun(entry) && !entry.provisional)
      : [];
    const isSuperseded = (): boolean => {
      requestsByShape ??= groupByShape([...leaves].flatMap((id) => getEntries(id)[0]?.request ?? []));
      const text = serializeRequest(first.request);
      const similarRequests = requestsByShape.get(maskGeneratedValues(text));
      return longerLeaves.some((id) => leaves.has(id)) || (similarRequests !== undefined && !similarRequests.has(text));
    };
    if (kept.length > 0) {
      resolution.kept.push(...getFiles(kept));
      changes.push([request, () => []]);
    } else if (hasPassed && isOnlyErrors && !entries.some(isConfirmed) && isSuperseded()) {
      resolution.removed.push(...getFiles(entries));
      changes.push([request, () => []]);
    } else {
      resolution.provisional.push(...getFiles(entries.filter((entry) => entry.provisional && !isConfirmed(entry))));
      if (entries.some(isConfirmed))
        changes.push([request, (saved) => saved.map((entry) => (isConfirmed(entry) ? entry.asConfirmed() : entry))]);
    }
  }
  for (const [request, change] of changes) store.writer.changeLeaf(request, change);
  return resolution;
}

/** A conversation that is rejected at its opening is in another leaf than the accepted one, and would compete with it. */
function findLongerConversations(store: Store, { leaf, clientMessages }: KeyedRequest): string[] {
  const node = leaf.slice(0, -(CONVERSATION_END + EDGE_END).length);
  return clientMessages ? store.index.listLeavesBelow(node, MAX_CONVERSATION_COUNT).filter((id) => id !== leaf) : [];
}

function serializeRequest({ cassette, method, origin, target, bodies }: Request): string {
  return [cassette, method, origin, target, ...bodies.map((body) => body.text?.value ?? body.digest)].join('\0');
}

/** Masks UUIDs and other random-looking values, which no later run would send again. */
const maskGeneratedValues = (text: string): string =>
  text
    .replace(/[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/gi, '*')
    .replace(/[A-Za-z\d]{8,}/g, (run) => (hasRandomRun(run) || /\d{8}/.test(run) ? '*' : run));

function groupByShape(requests: readonly Request[]): Map<string, Set<string>> {
  const shapes = new Map<string, Set<string>>();
  for (const text of requests.map(serializeRequest)) {
    const shape = maskGeneratedValues(text);
    shapes.set(shape, (shapes.get(shape) ?? new Set<string>()).add(text));
  }
  return shapes;
}
