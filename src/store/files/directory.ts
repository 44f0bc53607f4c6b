import * as fs from 'node:fs';
import { dirname, isAbsolute, join, relative, resolve, sep } from 'node:path';
import { decodeTextFile } from '../../exchange/encoding/charset.js';
import { getErrorCode, getErrorMessage, UsageError } from '../../exchange/errors.js';
import { isRecordingName } from './file-names.js';
import { renameFile } from './rename.js';

/** The subdirectory for the index, the lock, usage logs and temporary files. It ignores itself in git. */
export const METADATA_DIRECTORY = '.wsrec';

const TEMPORARY_FILE_TTL_MS = 60 * 60 * 1000;
/** Random, because two containers that share a directory may have the same process id. */
const TEMPORARY_FILE_PREFIX = Math.random().toString(36).slice(2);
let temporaryFileCount = 0;
/** Reused for every file that fits, which avoids an allocation for most recordings. */
const readBuffer = Buffer.allocUnsafeSlow(64 * 1024);

/** Options for new files. They have no effect on reading. */
export interface FileLayout {
  /** The name of an operation's directory, with `{0}` for the operation's name. */
  readonly directoryPattern?: string;
  /** Whether to write JSON without indentation. */
  readonly compact?: boolean;
}

export interface ListedFile {
  readonly name: string;
  /** Whether it may be a symbolic link, whose target must be checked before it is read. */
  readonly isLink: boolean;
}

/** The recordings directory. File names are relative to it and use `/`. No path outside it is read or written. */
export class Directory {
  readonly root: string;
  readonly #displayPrefix: string;

  /** @param name the path as the user wrote it */
  constructor(
    readonly name: string,
    readonly layout: FileLayout = {},
  ) {
    this.root = resolve(name);
    this.#displayPrefix = getDisplayPrefix(name);
  }

  /** Throws a `UsageError` if the path exists and is not a directory. */
  get exists(): boolean {
    const stats = tryStat(this.root);
    if (stats && !stats.isDirectory()) throw new UsageError(`${this.name} is a file. Pass a directory to --dir.`);
    return stats !== undefined;
  }

  /** Returns the path of `file` for messages. It is valid in the working directory. */
  formatPath(file: string): string {
    return this.#displayPrefix + (sep === '/' ? file : file.replaceAll('/', sep));
  }

  /** Creates the metadata directory if necessary and returns its path. Throws if it is not writable. */
  ensureMetadataDirectory(): string {
    const path = join(this.root, METADATA_DIRECTORY);
    fs.mkdirSync(path, { recursive: true });
    this.#resolveInsideRoot(path);
    fs.accessSync(path, fs.constants.W_OK);
    const gitignorePath = join(path, '.gitignore');
    if (!tryStat(gitignorePath)?.size) fs.writeFileSync(gitignorePath, '*\n');
    return path;
  }

  /**
   * Checks write access at startup, before a recording can be lost, and deletes expired temporary files.
   *
   * @returns the path of the metadata directory
   */
  prepareForWriting(): string {
    try {
      const metadataPath = this.ensureMetadataDirectory();
      fs.accessSync(this.root, fs.constants.W_OK);
      removeExpiredTemporaryFiles(metadataPath);
      return metadataPath;
    } catch (error) {
      throw new UsageError(
        `Can't write to ${this.name}: ${getErrorMessage(error)}. Make it writable, or pass another directory to --dir.`,
      );
    }
  }

  /**
   * Calls `onFile` with each recording and symbolic link below `directory`, and `onDirectory` with each directory
   * before it is listed. Skips dotfiles and `node_modules`.
   */
  walk(
    directory: string,
    onFile: (file: string, isLink: boolean) => void,
    onDirectory?: (directory: string) => void,
  ): void {
    // The trailing separator makes `lstat` follow a link at the root. Links below the root are not followed.
    const path = directory ? join(this.root, directory) : `${this.root}${sep}`;
    if (!fs.lstatSync(path, { throwIfNoEntry: false })?.isDirectory()) return;
    onDirectory?.(directory);
    for (const child of fs.readdirSync(join(this.root, directory), { withFileTypes: true })) {
      if (child.name.startsWith('.') || child.name === 'node_modules') continue;
      const name = directory ? `${directory}/${child.name}` : child.name;
      if (child.isDirectory()) this.walk(name, onFile, onDirectory);
      else if (child.isSymbolicLink() || isRecordingName(child.name)) onFile(name, !child.isFile());
    }
  }

  /** Returns every file that `walk` visits, sorted by name. */
  listRecordings(): ListedFile[] {
    const files: ListedFile[] = [];
    this.walk('', (name, isLink) => files.push({ name, isLink }));
    return files.sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  has(file: string): boolean {
    return tryStat(`${this.root}/${file}`) !== undefined;
  }

  /** Returns a string that changes whenever `file` does, or `undefined` if it does not exist. */
  getFingerprint(file: string): string | undefined {
    const stats = tryStat(`${this.root}/${file}`);
    return stats && toFingerprint(stats);
  }

  /** Returns the size of `file` in bytes, or `undefined` if it does not exist. */
  getSize(file: string): number | undefined {
    return tryStat(`${this.root}/${file}`)?.size;
  }

  /** @param mayBeLink `false` if `walk` reported a regular file, which skips the `realpath` check */
  read(file: string, mayBeLink = true): { text: string; fingerprint: string } {
    const path = `${this.root}/${file}`;
    return withOpenFile(mayBeLink ? this.resolveRealFile(path) : path, (descriptor, stats) => ({
      text: readText(descriptor, stats),
      fingerprint: toFingerprint(stats),
    }));
  }

  /** Reads `file` if it still has `fingerprint`. The inode is then the one checked before, so `realpath` is skipped. */
  readIfUnchanged(file: string, fingerprint: string): string | undefined {
    return withOpenFile(`${this.root}/${file}`, (descriptor, stats) =>
      toFingerprint(stats) === fingerprint ? readText(descriptor, stats) : undefined,
    );
  }

  /** Writes `file` atomically, by renaming a temporary file. */
  write(file: string, chunks: Iterable<Buffer | string>): void {
    const path = `${this.root}/${file}`;
    const temporaryPath = `${this.root}/${METADATA_DIRECTORY}/${TEMPORARY_FILE_PREFIX}-${temporaryFileCount++}.tmp`;
    try {
      this.#ensureDirectory(dirname(path));
      const descriptor = this.#openTemporaryFile(temporaryPath);
      try {
        for (const chunk of chunks) fs.writeFileSync(descriptor, chunk);
      } finally {
        fs.closeSync(descriptor);
      }
      renameFile(temporaryPath, path);
    } catch (error) {
      fs.rmSync(temporaryPath, { force: true });
      throw error;
    }
  }

  move(source: string, destination: string): void {
    const destinationPath = join(this.root, destination);
    this.#ensureDirectory(dirname(destinationPath));
    renameFile(this.resolveRealFile(join(this.root, source)), destinationPath);
  }

  copy(source: string, destination: string): void {
    const sourcePath = this.resolveRealFile(join(this.root, source));
    fs.copyFileSync(sourcePath, join(this.root, destination), fs.constants.COPYFILE_FICLONE);
  }

  /** Removes `directory` if it is empty, and then each ancestor below the root that becomes empty. */
  removeIfEmpty(directory: string): void {
    const path = join(this.root, directory);
    if (directory === '.' || !tryStat(path)) return;
    if (fs.readdirSync(this.#resolveInsideRoot(path)).length > 0) return;
    fs.rmdirSync(path);
    this.removeIfEmpty(dirname(directory));
  }

  /** Returns `stem.json`, or if that exists, the first of `stem-2.json`, `stem-3.json` and so on that does not. */
  findUnusedName(stem: string): string {
    let name = `${stem}.json`;
    for (let ordinal = 2; this.has(name); ordinal++) name = `${stem}-${ordinal}.json`;
    return name;
  }

  remove(file: string): void {
    const path = join(this.root, file);
    this.#resolveInsideRoot(dirname(path));
    fs.rmSync(path, { force: true });
  }

  /** Resolves the symbolic links in `path`. Throws unless the result is a regular file inside the root. */
  resolveRealFile(path: string): string {
    const realPath = this.#resolveInsideRoot(path);
    if (!fs.statSync(realPath).isFile()) throw new Error('it is not a regular file');
    return realPath;
  }

  /** Recreates the metadata directory if it was deleted during the run. */
  #openTemporaryFile(path: string): number {
    try {
      return fs.openSync(path, 'w');
    } catch (error) {
      if (getErrorCode(error) !== 'ENOENT') throw error;
      this.ensureMetadataDirectory();
      return fs.openSync(path, 'w');
    }
  }

  /** Creates the directory `path` and its ancestors. Throws if an existing part links outside the root. */
  #ensureDirectory(path: string): void {
    const stats = fs.lstatSync(path, { throwIfNoEntry: false });
    if (stats?.isDirectory() && dirname(path) === this.root) return;
    if (!stats) {
      this.#ensureDirectory(dirname(path));
      fs.mkdirSync(path, { recursive: true });
    } else if (path.length > this.root.length) {
      this.#resolveInsideRoot(path);
    }
  }

  /** Returns the real path of `path`. Throws if it is outside the root. */
  #resolveInsideRoot(path: string): string {
    const realPath = fs.realpathSync.native(path);
    const relativePath = relative(fs.realpathSync.native(this.root), realPath);
    const isOutside = relativePath === '..' || relativePath.startsWith(`..${sep}`) || isAbsolute(relativePath);
    if (isOutside) {
      throw new Error(`it leads outside ${this.name}, which is not allowed. Move the file itself into the directory`);
    }
    return realPath;
  }
}

/** Returns `name` with a trailing separator: relative if it is inside the working directory, otherwise as written. */
function getDisplayPrefix(name: string): string {
  const relativePath = relative('.', resolve(name));
  if (relativePath.startsWith('..')) return join(name, '_').slice(0, -1);
  return relativePath && relativePath + sep;
}

function removeExpiredTemporaryFiles(metadataPath: string): void {
  for (const name of fs.readdirSync(metadataPath)) {
    if (!name.endsWith('.tmp')) continue;
    const path = join(metadataPath, name);
    const ageMs = Date.now() - (tryStat(path)?.mtimeMs ?? 0);
    if (ageMs > TEMPORARY_FILE_TTL_MS) fs.rmSync(path, { force: true });
  }
}

function withOpenFile<T>(path: string, read: (descriptor: number, stats: fs.Stats) => T): T {
  // Without O_NONBLOCK, opening a FIFO would block the process.
  const descriptor = fs.openSync(path, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
  try {
    return read(descriptor, fs.fstatSync(descriptor));
  } finally {
    fs.closeSync(descriptor);
  }
}

function readText(descriptor: number, { size }: fs.Stats): string {
  if (size >= readBuffer.length) return decodeTextFile(fs.readFileSync(descriptor));
  const bytesRead = fs.readSync(descriptor, readBuffer, 0, readBuffer.length, 0);
  return decodeTextFile(readBuffer.subarray(0, bytesRead));
}

const toFingerprint = ({ size, mtimeMs, ctimeMs, ino }: fs.Stats): string =>
  `${size} ${Math.round(mtimeMs * 1000)} ${Math.round(ctimeMs * 1000)} ${ino}`;

function tryStat(path: string): fs.Stats | undefined {
  try {
    return fs.statSync(path, { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}
