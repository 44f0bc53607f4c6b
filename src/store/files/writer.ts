import { posix } from 'node:path';
import { stripWorkerPrefix } from '../../exchange/cassette.js';
import type { Exchange } from '../../exchange/response.js';
import type { KeyedRequest } from '../../matching/matcher.js';
import { BodyFiles } from './body-files.js';
import type { Directory } from './directory.js';
import { Entry, mergeSequences } from './entry.js';
import { buildFileStem, getContinuationName, isBodyName } from './file-names.js';
import { CONFLICT_MARKER } from './format/conflict-markers.js';
import { listBodyFiles } from './format/stored-body.js';
import { formatRecording, toStoredExchange } from './format/stored-exchange.js';
import { FORMAT_VERSION, type StoredExchange, type StoredRecording } from './format/types.js';
import type { RecordingFile, RecordingReader } from './reader.js';
import { listSharedBodies, removeUnreferencedBodies } from './shared-bodies.js';

/** Each change rewrites a whole file, so a longer sequence continues in another file to keep the total cost linear. */
const MAX_EXCHANGES_PER_FILE = 50;

/**
 * Maps a leaf's `entries` to its new sequence: the entries to keep, then new exchanges. `undefined` means no change.
 */
export type LeafChange = (entries: readonly Entry[]) => readonly Exchange[] | undefined;

/** The inputs to a new file's name, other than its request. */
export interface NamingOptions {
  /** Restricts the change to a separate file with the suffix `-after-<branch>`. The leaf's other files are not read. */
  readonly branch?: string;
}

export interface LeafChangeResult {
  /** The file that receives the leaf's new exchanges. */
  readonly targetName: string;
  /** The files that were written or removed. */
  readonly changedNames: string[];
}

/**
 * Applies `change` to the leaf of `keyed`, and preserves other leaves in the same files. The files are read again,
 * because another process may have written them. The caller must hold the directory lock.
 *
 * @param indexedNames the leaf's files according to the index
 * @param beforeOverwrite called with each existing file before it changes
 */
export function changeLeaf(
  reader: RecordingReader,
  keyed: KeyedRequest,
  indexedNames: readonly string[],
  change: LeafChange,
  naming: NamingOptions = {},
  beforeOverwrite?: (file: RecordingFile) => void,
): LeafChangeResult {
  const { leaf } = keyed;
  const { files, unusedName } = findLeafFiles(reader, keyed, naming.branch ? [] : indexedNames, naming);
  const lastFile = files.at(-1);
  const entries = mergeSequences(files.map((file) => file.leaves.get(leaf) ?? []));
  // A conflicted file is rewritten even if its sequence is unchanged, to remove the markers.
  const sequence = change(entries) ?? (files.some(({ conflict }) => conflict) ? entries : undefined);
  if (!sequence) return { targetName: lastFile?.name ?? unusedName, changedNames: [] };

  const keptEntries = sequence.filter((exchange) => exchange instanceof Entry);
  const newExchanges = sequence.filter((exchange) => !(exchange instanceof Entry));
  const lastFileCount = keptEntries.filter(({ file }) => file === lastFile?.name).length;
  const needsContinuation = lastFileCount >= MAX_EXCHANGES_PER_FILE && newExchanges.length > 0;
  const targetName = lastFile && !needsContinuation ? lastFile.name : unusedName;

  // The target comes first, so that new exchanges are on disk before old ones are removed. `undefined` is a new file.
  const filesToVisit = [...(targetName === unusedName ? [undefined] : []), ...files.toReversed()];
  const changedNames: string[] = [];
  for (const file of filesToVisit) {
    const name = file?.name ?? unusedName;
    const oldExchanges = new Set(file?.leaves.get(leaf)?.map(({ stored }) => stored));
    const keptExchanges = keptEntries.filter((entry) => entry.file === name).map(({ stored }) => stored);
    const addedExchanges = name === targetName ? newExchanges : [];
    const keepsAll =
      keptExchanges.length === oldExchanges.size && keptExchanges.every((stored) => oldExchanges.has(stored));
    if (keepsAll && addedExchanges.length === 0 && !file?.conflict) continue;
    if (file) beforeOverwrite?.(file);

    const recording = file?.recording ?? createEmptyRecording(keyed);
    const bodyFiles = new BodyFiles(reader.directory, name);
    const exchanges = [
      ...recording.exchanges.filter((stored) => !oldExchanges.has(stored)),
      ...keptExchanges,
      ...addedExchanges.map((exchange) => toStoredExchange(exchange, bodyFiles)),
    ];
    // Listing both versions of a conflict lets `replaceExchanges` remove the body files of the discarded one.
    const previous = { ...recording, exchanges: [...(file?.conflict ?? file?.original.exchanges ?? [])] };
    replaceExchanges(reader, name, previous, exchanges);
    changedNames.push(name);
  }
  return { targetName, changedNames };
}

/** The `undefined` members fix the order of the keys in the file. */
function createEmptyRecording({ request }: KeyedRequest): StoredRecording {
  return {
    wsrec: FORMAT_VERSION,
    upstream: undefined,
    prefix: undefined,
    cassette: stripWorkerPrefix(request.cassette) || undefined,
    wildcard: request.wildcard?.slice(),
    generated: undefined,
    exchanges: [],
  };
}

/** Returns `recording` with `values` added to `generated`. */
export function withGenerated(recording: StoredRecording, values: readonly string[]): StoredRecording {
  const { exchanges, ...metadata } = recording;
  const generated = [...new Set([...(metadata.generated ?? []), ...values])];
  return { ...metadata, generated: generated.length > 0 ? generated : undefined, exchanges };
}

/** Returns the readable files that contain the leaf of `keyed`, in order, and the name for a new file. */
function findLeafFiles(
  reader: RecordingReader,
  keyed: KeyedRequest,
  indexedNames: readonly string[],
  { branch }: NamingOptions,
): { files: RecordingFile[]; unusedName: string } {
  const readLeafFile = (name: string): RecordingFile[] => {
    try {
      const file = reader.readCached(name, MAX_EXCHANGES_PER_FILE);
      return file.leaves.has(keyed.leaf) && !file.recording.trace ? [file] : [];
    } catch {
      return [];
    }
  };

  const branchSuffix = branch ? `-after-${branch}` : '';
  const stem = buildFileStem(keyed, reader.directory.layout.directoryPattern) + branchSuffix;
  const candidateNames = new Set(indexedNames);
  let unusedName = `${stem}.json`;
  for (let suffix = 2; isNameTaken(reader, unusedName); suffix++) {
    candidateNames.add(unusedName);
    unusedName = `${stem}-${suffix}.json`;
  }
  const files = [...candidateNames].sort().flatMap(readLeafFile);

  const lastFile = files.at(-1);
  if (lastFile && lastFile.requests.length >= MAX_EXCHANGES_PER_FILE) {
    unusedName = getContinuationName(lastFile.name);
    while (isNameTaken(reader, unusedName)) {
      files.push(...readLeafFile(unusedName));
      unusedName = getContinuationName(unusedName);
    }
  }
  return { files, unusedName };
}

/**
 * Whether a file called `name` exists and must be preserved, as a broken file is. The exception, while conflicts are
 * being resolved, is a conflicted file with no valid version: only its name identifies its leaf, so it is overwritten.
 */
function isNameTaken(reader: RecordingReader, name: string): boolean {
  if (!reader.directory.has(name)) return false;
  if (!reader.resolvesConflicts) return true;
  let hasMarkers = false;
  try {
    hasMarkers = CONFLICT_MARKER.test(reader.directory.read(name).text);
    if (hasMarkers) reader.read(name);
    return true;
  } catch {
    return !hasMarkers;
  }
}

/**
 * Writes the file `name` with the metadata of `previous` and with `exchanges`, or removes it if `exchanges` is empty.
 * Then removes the body files that only `previous.exchanges` referenced.
 */
export function replaceExchanges(
  { directory }: RecordingReader,
  name: string,
  previous: StoredRecording,
  exchanges: StoredExchange[],
): void {
  if (exchanges.length === 0) directory.remove(name);
  else directory.write(name, [formatRecording(withExchanges(previous, exchanges), directory.layout.compact)]);
  removeReleasedBodies(directory, name, previous.exchanges, exchanges);
}

/** Removes the body files of the recording `name` that `previousExchanges` reference and `exchanges` do not. */
export function removeReleasedBodies(
  directory: Directory,
  name: string,
  previousExchanges: readonly StoredExchange[],
  exchanges: readonly StoredExchange[],
): void {
  const ownedBodies = new Set(listOwnedBodyFiles(name, exchanges));
  for (const file of listOwnedBodyFiles(name, previousExchanges)) if (!ownedBodies.has(file)) directory.remove(file);
  const sharedBodies = listSharedBodies(exchanges);
  const releasedBodies = listSharedBodies(previousExchanges).filter((file) => !sharedBodies.includes(file));
  removeUnreferencedBodies(directory, releasedBodies);
}

/**
 * Hoists the first exchange's `upstream` and `prefix` to the file level. Other exchanges keep theirs only if they
 * differ.
 */
function withExchanges(recording: StoredRecording, exchanges: readonly StoredExchange[]): StoredRecording {
  const getUpstream = (stored?: StoredExchange): string => stored?.upstream ?? recording.upstream ?? '';
  const getPrefix = (stored?: StoredExchange): string => stored?.prefix ?? recording.prefix ?? '';
  const upstream = getUpstream(exchanges[0]);
  const prefix = getPrefix(exchanges[0]);
  return {
    ...recording,
    upstream: upstream || undefined,
    prefix: prefix || undefined,
    exchanges: exchanges.map((stored) => ({
      ...stored,
      upstream: getUpstream(stored) === upstream ? undefined : getUpstream(stored),
      prefix: getPrefix(stored) === prefix ? undefined : getPrefix(stored),
    })),
  };
}

/** Returns the body files that wsrec named after the recording `name`. Other recordings may reference any others. */
export function listOwnedBodyFiles(name: string, exchanges: readonly StoredExchange[]): string[] {
  const isOwned = (reference: string): boolean =>
    isBodyName(reference) && !reference.includes('/') && reference.startsWith(`${posix.basename(name, '.json')}.`);
  return exchanges
    .flatMap(listBodyFiles)
    .filter(isOwned)
    .map((reference) => posix.join(posix.dirname(name), reference));
}
