import type { ListedFile } from '../../files/directory.js';
import { isRecordingName } from '../../files/file-names.js';
import type { RecordingReader } from '../../files/reader.js';
import type { SqliteTree } from '../sqlite-tree.js';
import type { ValidatedFile } from './batches.js';
import { buildFileRows, type FileRows } from './file-rows.js';
import { LeafInserter } from './leaf-inserter.js';
import { readAhead } from './read-ahead.js';

export interface IndexObserver {
  warn(message: string): void;
  /** Reports an error that does not end the run, such as an unusable file or a failed save. */
  onError(message: string): void;
  onProgress?(doneCount: number, totalCount: number, label?: string): void;
}

/** Updates a tree to match the recording files. */
export class Indexer {
  /** The fingerprint of each broken file, so that each version is reported once. */
  readonly #brokenFiles = new Map<string, string | undefined>();

  /** @param onDirectory called with each directory before it is listed */
  constructor(
    private readonly reader: RecordingReader,
    private readonly observer: IndexObserver,
    private readonly onDirectory: (directory: string) => void,
  ) {}

  get hasBrokenFiles(): boolean {
    return [...this.#brokenFiles].some(
      ([name, fingerprint]) => fingerprint !== undefined && fingerprint === this.reader.directory.getFingerprint(name),
    );
  }

  /** Indexes the files and directories in `names`, reading only changed files. An empty name stands for the root. */
  sync(tree: SqliteTree, names: readonly string[]): void {
    tree.runTransaction(() => {
      const listedFiles = names.flatMap((name) => this.#removeStaleRows(tree, name));
      // One of `names` may be inside another.
      const files =
        names.length > 1 ? [...new Map(listedFiles.map((file) => [file.name, file])).values()] : listedFiles;
      const inserter = new LeafInserter(tree, files.length);
      let doneCount = 0;
      for (const validatedFile of readAhead(this.reader.directory, files)) {
        const { name = '', isLink = true } = files[doneCount] ?? {};
        const rows = (validatedFile && this.#tryBuildRows(name, validatedFile)) ?? this.#readOrReport(name, isLink);
        if (rows) this.#insertRows(tree, inserter, name, rows);
        doneCount++;
        this.observer.onProgress?.(doneCount, files.length);
      }
      inserter.finish();
    });
  }

  /** Removes the rows of changed and deleted files at or below `name`. Returns the changed and the new files. */
  #removeStaleRows(tree: SqliteTree, name: string): ListedFile[] {
    const { directory } = this.reader;
    const staleFingerprints = tree.getFingerprints(name);
    const changedFiles: ListedFile[] = [];
    const visitFile = (file: string, isLink: boolean): void => {
      const indexedFingerprint = staleFingerprints.get(file);
      const isUnchanged = indexedFingerprint !== undefined && indexedFingerprint === directory.getFingerprint(file);
      if (isUnchanged) staleFingerprints.delete(file);
      else changedFiles.push({ name: file, isLink });
    };
    if (isRecordingName(name) && directory.has(name)) visitFile(name, true);
    else directory.walk(name, visitFile, this.onDirectory);
    for (const file of staleFingerprints.keys()) tree.remove(file);
    return changedFiles;
  }

  #tryBuildRows(name: string, { fingerprint, recording }: ValidatedFile): FileRows | undefined {
    try {
      return buildFileRows(this.reader.toRecordingFile(name, fingerprint, '', recording));
    } catch {
      return undefined;
    }
  }

  /**
   * The slow path for a file that `readAhead` could not provide: it may resolve a conflict, or else reports the line.
   */
  #readOrReport(name: string, isLink: boolean): FileRows | undefined {
    try {
      return buildFileRows(this.reader.read(name, isLink));
    } catch (error) {
      const fingerprint = this.reader.directory.getFingerprint(name);
      if (fingerprint !== undefined && this.#brokenFiles.get(name) !== fingerprint)
        this.observer.onError(this.reader.formatError(name, error));
      this.#brokenFiles.set(name, fingerprint);
      return undefined;
    }
  }

  #insertRows(tree: SqliteTree, inserter: LeafInserter, name: string, rows: FileRows): void {
    this.#brokenFiles.delete(name);
    for (const selector of rows.unusedWildcards) {
      this.observer.warn(
        `${this.reader.directory.formatPath(name)}: the wildcard "${selector}" does nothing. Add it to the operation's key in wsrec.yaml.`,
      );
    }
    for (const row of rows.leaves) inserter.add(name, rows.fingerprint, row);
    tree.secretSlots.add(name, rows.secretSlots);
    if (rows.trace) tree.traces.add(rows.trace);
    tree.addCauses(rows.causes);
  }
}
