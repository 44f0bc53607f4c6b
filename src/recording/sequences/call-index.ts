import type { Entry } from '../../store/files/entry.js';

/** Returns the entry that responds to the call at the zero-based `callIndex`. The last entry repeats. */
export function findEntryForCall(entries: readonly Entry[], callIndex: number): Entry | undefined {
  let callCount = 0;
  for (const entry of entries) {
    callCount += entry.count;
    if (callIndex < callCount) return entry;
  }
  return entries.at(-1);
}

/** Returns the entries for the first `callCount` calls, with the count of the last one adjusted. */
export function truncateSequence(entries: readonly Entry[], callCount: number): Entry[] {
  const prefix: Entry[] = [];
  for (const entry of entries) {
    if (callCount <= 0) break;
    prefix.push(entry.withCount(entry === entries.at(-1) ? callCount : Math.min(callCount, entry.count)));
    callCount -= entry.count;
  }
  return prefix;
}
