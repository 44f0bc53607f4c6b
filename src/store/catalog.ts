import { UsageError } from '../exchange/errors.js';
import { appendToGroup } from '../exchange/group-by.js';
import type { Limits } from '../exchange/limits.js';
import { type KeyedRequest, Matcher } from '../matching/matcher.js';
import type { MatchOptions } from '../matching/rules.js';
import { Directory } from './files/directory.js';
import { type Entry, mergeSequences } from './files/entry.js';
import { type RecordingFile, RecordingReader } from './files/reader.js';
import type { IndexObserver } from './index/indexing/indexer.js';

export interface CatalogLeaf {
  /** The keyed request of `firstEntry`. */
  readonly keyed: KeyedRequest;
  readonly firstEntry: Entry;
  readonly entries: readonly Entry[];
}

/**
 * A whole recordings directory in memory, for commands that inspect every file. It is read-only and opens no database.
 */
export class Catalog {
  readonly reader: RecordingReader;
  readonly files: RecordingFile[] = [];

  constructor(
    { dir, matching, limits }: { dir: string; matching: MatchOptions; limits: Limits },
    observer: IndexObserver,
  ) {
    const directory = new Directory(dir);
    if (!directory.exists)
      throw new UsageError(`There is no directory ${dir}. Check --dir, or run "wsrec record" first.`);
    this.reader = new RecordingReader(directory, new Matcher(matching), limits);
    const listedFiles = directory.listRecordings();
    for (const [index, { name, isLink }] of listedFiles.entries()) {
      try {
        this.files.push(this.reader.read(name, isLink));
      } catch (error) {
        observer.onError(this.reader.formatError(name, error));
      }
      observer.onProgress?.(index + 1, listedFiles.length);
    }
  }

  /** Every exchange, in recording order. */
  get entries(): Entry[] {
    return mergeSequences(this.files.flatMap(({ leaves }) => [...leaves.values()]));
  }

  /** Every leaf, sorted by id. */
  get leaves(): CatalogLeaf[] {
    const sequencesByLeaf = new Map<string, (readonly Entry[])[]>();
    for (const [leaf, entries] of this.files.flatMap(({ leaves }) => [...leaves]))
      appendToGroup(sequencesByLeaf, leaf, entries);
    return [...sequencesByLeaf.keys()].sort().flatMap((leaf): CatalogLeaf[] => {
      const entries = mergeSequences(sequencesByLeaf.get(leaf) ?? []);
      const [firstEntry] = entries;
      return firstEntry ? [{ keyed: this.reader.toKeyedRequest(firstEntry), firstEntry, entries }] : [];
    });
  }

  formatPath(file: string): string {
    return this.reader.directory.formatPath(file);
  }
}
