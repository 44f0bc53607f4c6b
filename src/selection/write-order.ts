import { MAX_CAUSES } from '../matching/writes.js';
import type { Entry } from '../store/files/entry.js';
import type { Progress, TimeInterval } from './progress.js';

// A history lists writes in the order in which the upstream completed them. Replay counts them as they arrive, so the
// two orders may differ among exchanges that overlapped when they were recorded.

export const getRecordedInterval = ({ startTime, moment }: Entry): TimeInterval => ({
  start: startTime,
  end: moment.time,
});

const getWriteInterval = (tick: number, progress: Progress): TimeInterval | undefined =>
  progress.get('interval', String(tick));

function isOverlapping(first: TimeInterval | undefined, second: TimeInterval | undefined): boolean {
  return !!first && !!second && first.start < second.end && second.start < first.end;
}

/**
 * Returns the descending replay ticks of `ids`, which are listed latest first. It stops at the first write that was not
 * replayed before each previous one that it did not overlap.
 */
export function getReplayTicks(ids: readonly string[], progress: Progress): number[] {
  const ticks: number[] = [];
  const mayPrecede = (tick: number, laterTick: number): boolean =>
    tick < laterTick ||
    (tick > laterTick && isOverlapping(getWriteInterval(tick, progress), getWriteInterval(laterTick, progress)));
  for (const id of ids) {
    const tick = progress.get('written', id)?.find((writeTick) => ticks.every((later) => mayPrecede(writeTick, later)));
    if (tick === undefined) break;
    ticks.push(tick);
  }
  return ticks.sort((a, b) => b - a);
}

/** Whether `ids`, the latest writes in a history of `entry`, are also the latest that the run has replayed. */
export function areLatestWrites(ids: readonly string[], entry: Entry, progress: Progress): boolean {
  const ticks = getReplayTicks(ids, progress);
  if (ticks.length < ids.length || progress.tick === 0) return false;
  // A full list may end within a group of overlapping writes. A shorter one reaches back to the start of the run.
  const oldestTick = ticks[MAX_CAUSES - 1] ?? 0;
  const exemptIntervals = [getRecordedInterval(entry), getWriteInterval(oldestTick, progress)];
  for (let tick = progress.tick; tick > oldestTick; tick--) {
    if (ticks.includes(tick)) continue;
    const interval = getWriteInterval(tick, progress);
    if (!exemptIntervals.some((other) => isOverlapping(interval, other))) return false;
  }
  return true;
}
