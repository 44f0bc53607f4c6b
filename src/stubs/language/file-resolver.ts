import { closeSync, existsSync, openSync, readFileSync, readSync, realpathSync, statSync } from 'node:fs';
import { isAbsolute, join, relative, sep } from 'node:path';
import type { ByteSource } from '../../exchange/body.js';
import { throwUsageError } from '../../input/validation-error.js';
import { withFileErrors, readTextFile } from '../../input/text-file.js';
import { readYamlFile } from '../../input/yaml-file.js';

const CHUNK_BYTES = 64 * 1024;
const MAX_CACHED_FILES = 16;

/** State shared by all resolvers of one stub set. */
interface FileRegistry {
  /** The configuration directory. */
  readonly rootDirectory: string;
  /** The files whose modification triggers a reload. */
  readonly watchedPaths: Set<string>;
  /** Real paths of the files that may contain secrets. */
  readonly restrictedPaths: Set<string>;
}

/** Resolves the file names in stubs, and enforces access restrictions on untrusted names. */
export class FileResolver {
  /**
   * @param baseDirectory the directory of the stub file that contains the names
   * @param isConfined whether the restrictions apply to literal names too, and not only to templated ones
   */
  constructor(
    private readonly registry: FileRegistry,
    private readonly baseDirectory = registry.rootDirectory,
    private readonly isConfined = false,
  ) {}

  withBaseDirectory(baseDirectory: string): FileResolver {
    return new FileResolver(this.registry, baseDirectory);
  }

  /** Returns a resolver for runtime stubs: it treats every name as untrusted, and its files trigger no reload. */
  toConfined(): FileResolver {
    return new FileResolver({ ...this.registry, watchedPaths: new Set() }, this.registry.rootDirectory, true);
  }

  /** Denies confined resolution of `path`. */
  markRestricted(path: string): void {
    if (existsSync(path)) this.registry.restrictedPaths.add(realpathSync(path));
  }

  /** Adds `path` to the files whose modification triggers a reload, and returns it. */
  track(path: string): string {
    this.registry.watchedPaths.add(path);
    return path;
  }

  /**
   * Resolves `name` against the base directory, and then against the configuration directory.
   *
   * @param isConfined whether to throw for a file that is hidden, restricted or outside the configuration directory
   */
  resolve(name: string, isConfined = this.isConfined): string {
    if (name.includes('\0')) throwUsageError(`The file ${name} is rejected: its name contains a NUL character.`);
    const candidates = isAbsolute(name)
      ? [name]
      : [join(this.baseDirectory, name), join(this.registry.rootDirectory, name)];
    const path = candidates.find((candidate) => existsSync(candidate)) ?? candidates[0] ?? name;
    if (isConfined) this.#assertAccessible(name, path);
    return path;
  }

  resolveAndTrack(name: string): string {
    return this.track(this.resolve(name));
  }

  readText(name: string): string {
    return readTextFile(this.resolveAndTrack(name));
  }

  /** Parses a JSON or YAML file. */
  readValue(name: string): unknown {
    return readDataFile(this.resolveAndTrack(name));
  }

  #assertAccessible(name: string, path: string): void {
    // Both the path as written and its real path are checked, since a symbolic link may point anywhere.
    const relativePaths = [relative(this.registry.rootDirectory, path)];
    if (existsSync(path)) relativePaths.push(relative(realpathSync(this.registry.rootDirectory), realpathSync(path)));
    const segments = relativePaths.flatMap((relativePath) =>
      isAbsolute(relativePath) ? ['..'] : relativePath.split(sep),
    );
    if (segments.includes('..'))
      throwUsageError(`The file ${name} is rejected: it is outside the configuration directory.`);
    // Projects keep secrets in hidden files: .env, .git, and wsrec's own key.
    const isHiddenOrConfig = segments.some((segment) => /^\.|^wsrec\.ya?ml$/i.test(segment));
    const isRestricted = existsSync(path) && this.registry.restrictedPaths.has(realpathSync(path));
    if (isRestricted || isHiddenOrConfig)
      throwUsageError(
        `The file ${name} is rejected: it is hidden, holds a secret variable, or is part of the configuration.`,
      );
  }
}

/** Parses a JSON or YAML file, preserving the source text of every number. */
export const readDataFile = (path: string): unknown => readYamlFile(path, (value) => value)[0]?.value ?? null;

/** Caches the result of `load` for each path until the file is modified. The cache is cleared when it is full. */
export function cacheUntilModified<T>(load: (path: string, size: number) => T): (path: string) => T {
  const cache = new Map<string, { fingerprint: string; value: T }>();
  return (path) => {
    const { size, fingerprint } = getFileFingerprint(path);
    const entry = cache.get(path);
    if (entry?.fingerprint === fingerprint) return entry.value;
    if (cache.size >= MAX_CACHED_FILES) cache.clear();
    const value = load(path, size);
    cache.set(path, { fingerprint, value });
    return value;
  };
}

function getFileFingerprint(path: string): { size: number; fingerprint: string } {
  const stats = withFileErrors(path, () => statSync(path));
  if (!stats.isFile()) throwUsageError(`Can't read ${path}: it is not a file.`);
  return { size: stats.size, fingerprint: `${stats.size} ${stats.ctimeMs} ${stats.ino}` };
}

/** Reads a file into a buffer, or returns a source that streams it from disk if `size` exceeds `maxBufferedBytes`. */
export function readFileSource(path: string, size: number, maxBufferedBytes: number): Buffer | ByteSource {
  if (size <= maxBufferedBytes) return readFileSync(path);
  return {
    size,
    *chunks() {
      const descriptor = openSync(path, 'r');
      try {
        for (let remainingBytes = size; remainingBytes > 0;) {
          const chunk = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, remainingBytes));
          const bytesRead = readSync(descriptor, chunk);
          if (bytesRead === 0) throwUsageError(`${path} was truncated while it was being sent.`);
          remainingBytes -= bytesRead;
          yield chunk.subarray(0, bytesRead);
        }
      } finally {
        closeSync(descriptor);
      }
    },
  };
}
