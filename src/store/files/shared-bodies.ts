import type { Directory } from './directory.js';
import { parseSharedBodyName } from './file-names.js';
import { listBodyFiles } from './format/stored-body.js';
import type { StoredExchange } from './format/types.js';

export const listSharedBodies = (exchanges: readonly StoredExchange[]): string[] =>
  exchanges.flatMap(listBodyFiles).flatMap((reference) => parseSharedBodyName(reference) ?? []);

/**
 * Removes each of `sharedBodies` that no recording references. It searches the raw text, so a reference in a broken
 * file counts too. The caller must hold the directory lock.
 */
export function removeUnreferencedBodies(directory: Directory, sharedBodies: readonly string[]): void {
  const candidates = new Set(sharedBodies);
  if (candidates.size === 0) return;
  directory.walk('', (file) => {
    try {
      const { text } = directory.read(file);
      for (const name of candidates) if (text.includes(name)) candidates.delete(name);
    } catch {
      // An unreadable file may reference any of them.
      candidates.clear();
    }
  });
  for (const name of candidates) if (directory.has(name)) directory.remove(name);
  directory.removeIfEmpty('bodies');
}
