import { randomUUID } from 'node:crypto';
import { METADATA_DIRECTORY } from './directory.js';
import type { RecordingFile, RecordingReader } from './reader.js';
import { listSharedBodies, removeUnreferencedBodies } from './shared-bodies.js';
import { listOwnedBodyFiles } from './writer.js';

/** A recording file that this run has overwritten. */
export interface ReplacedFile {
  readonly name: string;
  /** The ids of the leaves whose changes overwrote it. */
  readonly leaves: ReadonlySet<string>;
  readonly wasConflicted: boolean;
}

interface Backup extends ReplacedFile {
  readonly leaves: Set<string>;
  /** Maps each original to its copy, in restore order: body files first, then the recording that references them. */
  readonly copies: ReadonlyMap<string, string>;
  /** The recording's fingerprint after this run's last write; `undefined` if that write removed it. */
  fingerprint?: string;
}

/** Copies of the files that a run overwrites, since only the run's result decides whether the changes are kept. */
export class Backups {
  readonly #backups = new Map<string, Backup>();

  constructor(private readonly reader: RecordingReader) {}

  /** Copies a file before its first change. Copies left by a killed run expire like any other `.tmp` file. */
  add({ name, original, conflict }: RecordingFile): void {
    if (this.#backups.has(name)) return;
    const { directory } = this.reader;
    const exchanges = conflict ?? original.exchanges;
    const bodyFiles = [...listOwnedBodyFiles(name, exchanges), ...listSharedBodies(exchanges)];
    const originals = [...bodyFiles.filter((file) => directory.has(file)), name];
    const copies = new Map(originals.map((file) => [file, `${METADATA_DIRECTORY}/${randomUUID()}.tmp`]));
    directory.ensureMetadataDirectory();
    for (const [file, copy] of copies) directory.copy(file, copy);
    this.#backups.set(name, { name, leaves: new Set(), wasConflicted: !!conflict, copies });
  }

  trackWrite(name: string, leaf: string): void {
    const backup = this.#backups.get(name);
    if (!backup) return;
    backup.leaves.add(leaf);
    backup.fingerprint = this.reader.directory.getFingerprint(name);
  }

  /**
   * Restores the files that `shouldRestore` selects, except those that another process has changed since this run wrote
   * them. Returns their names. The caller must hold the directory lock.
   */
  restore(shouldRestore: (file: ReplacedFile) => boolean): string[] {
    const { directory } = this.reader;
    const backups = [...this.#backups.values()].filter(
      (backup) => shouldRestore(backup) && directory.getFingerprint(backup.name) === backup.fingerprint,
    );
    for (const { name, copies, fingerprint } of backups) {
      const discardedExchanges = fingerprint ? this.reader.read(name).original.exchanges : [];
      for (const [file, copy] of copies) directory.move(copy, file);
      for (const file of listOwnedBodyFiles(name, discardedExchanges)) if (!copies.has(file)) directory.remove(file);
      removeUnreferencedBodies(directory, listSharedBodies(discardedExchanges));
      this.#backups.delete(name);
    }
    return backups.map(({ name }) => name);
  }

  discard(): void {
    const { directory } = this.reader;
    for (const { copies } of this.#backups.values()) {
      for (const copy of copies.values()) if (directory.has(copy)) directory.remove(copy);
    }
    this.#backups.clear();
  }
}
