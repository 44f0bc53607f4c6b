import { TextError } from '../../exchange/encoding/charset.js';
import { getErrorMessage } from '../../exchange/errors.js';
import { appendToGroup } from '../../exchange/group-by.js';
import type { Limits } from '../../exchange/limits.js';
import type { FileDescriptor } from '../../exchange/protobuf/descriptor-json.js';
import type { KeyedRequest, Matcher } from '../../matching/matcher.js';
import { BoundedCache } from '../bounded-cache.js';
import { GrpcSchemas } from '../migrations/grpc-schemas.js';
import { type MigratedRecording, migrateRecording } from '../migrations/migrate.js';
import { BodyFiles } from './body-files.js';
import type { Directory } from './directory.js';
import { Entry, type Tolerance } from './entry.js';
import { CONFLICT_MARKER, splitConflict } from './format/conflict-markers.js';
import { listBodyFiles } from './format/stored-body.js';
import type { StoredExchange, StoredRecording } from './format/types.js';
import { createValidationError, parseRecording } from './format/validate.js';

/** A parsed and keyed recording file. */
export interface RecordingFile {
  readonly name: string;
  readonly fingerprint: string;
  /** The content in the current format. */
  readonly recording: StoredRecording;
  /** The content as it is on disk. It may reference body files that `recording` has inlined. */
  readonly original: StoredRecording;
  /** The entries by leaf id. A file has several leaves if the matching rules changed after it was recorded. */
  readonly leaves: ReadonlyMap<string, readonly Entry[]>;
  /** The keyed request of each exchange, in file order. */
  readonly requests: readonly KeyedRequest[];
  /** The selectors under `wildcard` that belong to no key, and so have no effect. */
  readonly unusedWildcards: readonly string[];
  /** The exchanges of both versions, if the file has conflict markers. */
  readonly conflict?: readonly StoredExchange[];
}

/** The fingerprint reported for a conflicted file. It matches no real one, so the next run indexes the file again. */
export const CONFLICT_FINGERPRINT = 'conflicted';

const MAX_CACHED_FILES = 400;

/** Reads recording files and groups their exchanges by leaf. */
export class RecordingReader {
  /** Whether `read` resolves conflict markers. If not, a file that has them is broken. */
  resolvesConflicts = false;
  readonly schemas: GrpcSchemas;
  readonly #cache = new BoundedCache<RecordingFile>(MAX_CACHED_FILES);

  constructor(
    readonly directory: Directory,
    readonly matcher: Matcher,
    readonly limits: Limits,
    descriptors?: readonly FileDescriptor[],
  ) {
    this.schemas = new GrpcSchemas(directory, descriptors);
  }

  /** Throws if the file is broken. `formatError` turns the error into a message. */
  read(name: string, mayBeLink = true): RecordingFile {
    const { text, fingerprint } = this.directory.read(name, mayBeLink);
    const shouldResolve = this.resolvesConflicts && CONFLICT_MARKER.test(text);
    const resolvedFile = shouldResolve ? this.#resolveConflict(name, text) : undefined;
    return resolvedFile ?? this.toRecordingFile(name, fingerprint, text);
  }

  /** Like `read`, but caches a file of at least `minExchangeCount` exchanges while its fingerprint is unchanged. */
  readCached(name: string, minExchangeCount: number): RecordingFile {
    const cachedFile = this.#cache.get(name);
    if (cachedFile && cachedFile.fingerprint === this.directory.getFingerprint(name)) return cachedFile;
    const file = this.read(name);
    if (file.requests.length >= minExchangeCount) this.#cache.set(name, file);
    return file;
  }

  /**
   * Checks that the body files of `original` exist, converts it to the current format, and keys each request.
   *
   * @param source the file's text, from which an error's line number is computed
   */
  toRecordingFile(name: string, fingerprint: string, source: string, original = parseRecording(source)): RecordingFile {
    for (const [index, stored] of original.exchanges.entries()) {
      try {
        for (const reference of listBodyFiles(stored)) new BodyFiles(this.directory, name).resolvePath(reference);
      } catch (error) {
        throw createValidationError(source, ['exchanges', index], getErrorMessage(error));
      }
    }
    const { recording, tolerances } = this.migrate(name, original);
    const leaves = new Map<string, Entry[]>();
    const requests: KeyedRequest[] = [];
    let unusedWildcards = recording.wildcard ?? [];
    for (const entry of this.createEntries(name, recording, tolerances)) {
      const keyed = this.toKeyedRequest(entry);
      requests.push(keyed);
      appendToGroup(leaves, keyed.leaf, entry);
      if (unusedWildcards.length > 0)
        unusedWildcards = unusedWildcards.filter((selector) => !keyed.rule.key?.some(({ text }) => text === selector));
    }
    return { name, fingerprint, recording, original, leaves, requests, unusedWildcards };
  }

  /** Converts the validated content of the file `name` to the current format. */
  migrate(name: string, original: StoredRecording): MigratedRecording {
    const { directory, limits, matcher, schemas } = this;
    return migrateRecording(original, { files: new BodyFiles(directory, name), limits, matcher, schemas });
  }

  /** @param recording in the current format */
  createEntries(name: string, recording: StoredRecording, tolerances?: readonly Tolerance[]): Entry[] {
    return recording.exchanges.map(
      (stored, index) => new Entry(name, index, '', recording, stored, this, tolerances?.[index]),
    );
  }

  toKeyedRequest({ request }: Entry): KeyedRequest {
    return this.matcher.toKeyedRequest(request);
  }

  /** Formats an error from `read` as `path:line: message.` */
  formatError(name: string, error: unknown): string {
    const lineSuffix = error instanceof TextError ? `:${error.line}` : '';
    return `${this.directory.formatPath(name)}${lineSuffix}: ${getErrorMessage(error)}.`;
  }

  /** Returns the first valid version (ours, then theirs), plus the leaves that only the other version has. */
  #resolveConflict(name: string, source: string): RecordingFile | undefined {
    const { ours, theirs } = splitConflict(source);
    const versions = [ours, theirs].flatMap((text) => {
      try {
        return this.toRecordingFile(name, CONFLICT_FINGERPRINT, text);
      } catch {
        return [];
      }
    });
    const [primary, secondary] = versions;
    if (!primary) return undefined;
    const extraEntries = [...(secondary?.leaves ?? [])].flatMap(([leaf, entries]) =>
      primary.leaves.has(leaf) ? [] : entries,
    );
    const exchanges = [...primary.recording.exchanges, ...extraEntries.map(({ stored }) => stored)];
    const recording = { ...primary.recording, exchanges };
    // The versions may have been recorded with different generated values.
    const extraValues = extraEntries.flatMap((entry) => entry.generated ?? []);
    if (extraValues.length > 0) recording.generated = [...new Set([...(recording.generated ?? []), ...extraValues])];
    const conflict = versions.flatMap((version) => version.original.exchanges);
    return { ...this.toRecordingFile(name, CONFLICT_FINGERPRINT, source, recording), conflict };
  }
}
