import type { StoredExchange, StoredRecording } from '../files/format/types.js';

/** Covers the rounding of `elapsed`, and the time between the last byte and the save. */
const MARGIN_MS = 2;
/** Shorter durations are raised to this one, so that their rounding cannot reorder consecutive exchanges. */
const MIN_DURATION_MS = 5;

/**
 * Format 2 stored only the end of each exchange. The estimated start errs on the early side, since an overlap that is
 * overlooked would make a trace enforce an order that the client never had.
 */
export function addStartTimes(recording: StoredRecording): StoredRecording {
  return { ...recording, exchanges: recording.exchanges.map(addStartTime) };
}

function addStartTime(exchange: StoredExchange): StoredExchange {
  const { recorded, response } = exchange;
  if (recorded === undefined) return exchange;
  const durationMs = Math.max(response.elapsed ?? 0, response.body?.events?.at(-1)?.at ?? 0) + MARGIN_MS;
  const startTime = new Date(Date.parse(recorded) - Math.ceil(Math.max(durationMs, MIN_DURATION_MS)));
  if (Number.isNaN(startTime.getTime())) return exchange;
  // The digits after the milliseconds order the exchanges of one millisecond.
  const ordinal = /\.\d{3}(\d{3})Z$/.exec(recorded)?.[1] ?? '';
  return { ...{ recorded, started: startTime.toISOString().replace('Z', `${ordinal}Z`) }, ...exchange };
}
