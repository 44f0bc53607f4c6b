import { ExchangeError, getErrorCode, getErrorMessage } from '../../../exchange/errors.js';
import { BoundedCache } from '../../bounded-cache.js';
import type { Entry } from '../../files/entry.js';
import type { StoredRecording } from '../../files/format/types.js';
import type { RecordingReader } from '../../files/reader.js';
import type { LeafRow } from '../sqlite-tree.js';
import { packLeaf } from './packed-leaf.js';

export const UNREADABLE = 'WSREC_UNREADABLE';

const FILE_CACHE_CHARACTERS = 8_000_000;
const MISSING_FILE_CODES = ['ENOENT', 'ENOTDIR'];

interface ParsedFile {
  readonly fingerprint: string;
  readonly entries: readonly Entry[];
}

/** Loads the exchanges that the index's rows point to. */
export class RowReader {
  /** Files with several leaves, which would otherwise be parsed once per leaf. */
  readonly #parsedFiles = new BoundedCache<ParsedFile>(FILE_CACHE_CHARACTERS);

  constructor(private readonly reader: RecordingReader) {}

  /**
   * Returns no entries if the file was deleted or broken after indexing; the indexer reports that when it sees the
   * change. Throws on any other I/O error, because a sequence without this file would replay wrong responses.
   */
  readEntries({ leaf, file, fingerprint, indexes }: LeafRow): readonly Entry[] {
    try {
      const hasOtherLeaves = indexes !== '';
      const entries = this.#readIfUnchanged(file, fingerprint, hasOtherLeaves);
      // `indexes` is stale if the file has changed, so its requests are keyed again.
      if (!entries) return this.reader.read(file).leaves.get(leaf) ?? [];
      return hasOtherLeaves ? indexes.split(' ').flatMap((index) => entries[Number(index)] ?? []) : entries;
    } catch (error) {
      const isIoError = error instanceof Error && 'syscall' in error;
      if (!isIoError || MISSING_FILE_CODES.includes(getErrorCode(error))) return [];
      const message = `Can't read ${this.reader.directory.formatPath(file)}: ${getErrorMessage(error)}. Check the file and its permissions.`;
      throw new ExchangeError(500, UNREADABLE, message);
    }
  }

  /** Packs the entries of one leaf's `rows`. Returns `undefined` if there are none. */
  pack(rows: readonly LeafRow[], allocate: (size: number) => Buffer): Buffer | undefined {
    const sequences = rows.map((row) => this.readEntries(row));
    if (sequences.every((entries) => entries.length === 0)) return undefined;
    try {
      return packLeaf(sequences, allocate);
    } catch (error) {
      const paths = rows.map(({ file }) => this.reader.directory.formatPath(file)).join(', ');
      const remedy = getErrorMessage(error).includes('call stack')
        ? 'Write a body that is nested so deeply under "text" in place of "json"'
        : 'Restore it from git, or delete it and record again';
      throw new ExchangeError(500, UNREADABLE, `Can't replay ${paths}: ${getErrorMessage(error)}. ${remedy}.`);
    }
  }

  clear(): void {
    this.#parsedFiles.clear();
  }

  #readIfUnchanged(file: string, fingerprint: string, shouldCache: boolean): readonly Entry[] | undefined {
    const cachedFile = this.#parsedFiles.get(file);
    if (cachedFile?.fingerprint === fingerprint) return cachedFile.entries;
    const text = this.reader.directory.readIfUnchanged(file, fingerprint);
    if (text === undefined) return undefined;
    // The indexer has validated this version of the file.
    const { recording, tolerances } = this.reader.migrate(file, JSON.parse(text) as StoredRecording);
    const entries = this.reader.createEntries(file, recording, tolerances);
    if (shouldCache) this.#parsedFiles.set(file, { fingerprint, entries }, text.length);
    return entries;
  }
}
