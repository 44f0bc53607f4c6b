/**
 * The files that this process has written and not yet indexed. A run that only records defers indexing until it ends.
 */
export class UnindexedWrites {
  readonly #filesByLeaf = new Map<string, string[]>();
  readonly #files = new Set<string>();

  has(file: string): boolean {
    return this.#files.has(file);
  }

  /** Returns all the files of `leaf`, indexed or not, or `undefined` if it has no unindexed write. */
  getFiles(leaf: string): string[] | undefined {
    return this.#filesByLeaf.get(leaf);
  }

  track(leaf: string, previousFiles: readonly string[], changedFiles: readonly string[]): void {
    if (changedFiles.length > 0) this.#filesByLeaf.set(leaf, [...new Set([...previousFiles, ...changedFiles])]);
    for (const file of changedFiles) this.#files.add(file);
  }

  /** Removes and returns every unindexed file, if `leaf` (by default, any leaf) has an unindexed write. */
  takeFiles(leaf?: string): string[] | undefined {
    if (this.#filesByLeaf.size === 0) return undefined;
    if (leaf !== undefined && !this.#filesByLeaf.has(leaf)) return undefined;
    const files = [...this.#files];
    this.#filesByLeaf.clear();
    this.#files.clear();
    return files;
  }
}
