import { existsSync, statSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';

const CONFIG_FILE_NAMES = ['wsrec.yaml', 'wsrec.yml'];

export interface ConfigFileLocation {
  readonly path: string;
  /** Only the file's `redact` rules apply: it is in an ancestor directory, and this run uses other recordings. */
  readonly isRedactionOnly?: boolean;
}

const findInDirectory = (directory: string): string | undefined =>
  CONFIG_FILE_NAMES.map((name) => join(directory, name)).find(existsSync);

/**
 * Finds the nearest configuration file, searching from the working directory up to the repository root.
 *
 * @param hasExplicitDirectory whether a flag, a variable or an option specifies the recordings directory
 */
export function findConfigFile(hasExplicitDirectory: boolean): ConfigFileLocation | undefined {
  const localFile = findInDirectory('.');
  if (localFile) return { path: localFile };
  const ancestorFile = listAncestorDirectories().map(findInDirectory).find(Boolean);
  if (!ancestorFile) return undefined;
  const hasRecordings = statSync('recordings', { throwIfNoEntry: false })?.isDirectory();
  return { path: relative('.', ancestorFile), isRedactionOnly: hasExplicitDirectory || hasRecordings };
}

/** Lists the ancestors up to the repository root. Outside a repository there are none: a file there is not trusted. */
function listAncestorDirectories(): string[] {
  const directories: string[] = [];
  let directory = resolve('.');
  // In a worktree or a submodule, `.git` is a file.
  while (!existsSync(join(directory, '.git'))) {
    if (dirname(directory) === directory) return [];
    directory = dirname(directory);
    directories.push(directory);
  }
  return directories;
}
