import { isUpstreamName } from '../../exchange/routing/named-origin.js';
import type { Directory } from './directory.js';

/** Lists the named upstreams that have no recording, one per line. A command may still need their variables. */
const UPSTREAM_LIST_FILE = 'upstreams.txt';

export function readUpstreamList(directory: Directory): string[] {
  if (!directory.has(UPSTREAM_LIST_FILE)) return [];
  return directory.read(UPSTREAM_LIST_FILE).text.split(/\r?\n/).filter(isUpstreamName);
}

/** Adds `configuredNames` to the list, and removes `recordedNames` from it. */
export function updateUpstreamList(
  directory: Directory,
  configuredNames: readonly string[],
  recordedNames: readonly string[],
): void {
  const listedNames = readUpstreamList(directory);
  const names = [...new Set([...listedNames, ...configuredNames])]
    .filter((name) => !recordedNames.includes(name))
    .sort();
  if (names.join() === listedNames.join()) return;
  if (names.length === 0) directory.remove(UPSTREAM_LIST_FILE);
  else
    directory.write(
      UPSTREAM_LIST_FILE,
      names.map((name) => `${name}\n`),
    );
}
