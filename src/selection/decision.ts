import type { Miss } from '../matching/miss/report.js';
import type { Entry } from '../store/files/entry.js';
import type { BoundMatch, Violation } from '../traces/cursor.js';
import type { Bindings } from '../traces/variables.js';
import type { Choice } from './choose.js';
import type { ActiveCursor } from './cursors/cursor-table.js';

/** The recording that responds to a request. Nothing has been counted as replayed yet. */
export interface Decision extends Choice {
  /** Set if the entry is a step of a trace, or has variables. */
  readonly match?: BoundMatch;
  /** The cursor that replays the step, before it advances. */
  readonly active?: ActiveCursor;
  /** The cursors that `active` replaces, after a rematch. */
  readonly replaced?: readonly ActiveCursor[];
  /** Whether the request is a retry of a write that the cursor has replayed. */
  readonly isRetry?: boolean;
}

/** A recording that counts as replayed. */
export interface Selection extends Decision {
  /** The logical time of the replay. */
  readonly tick: number;
  /** The live values of the request's test. */
  readonly bindings: Bindings;
}

/** Why no recording responds to a request. */
export interface Rejection {
  readonly entry?: undefined;
  readonly obstacle?: Miss['obstacle'];
  /** The cursor of the request's test. */
  readonly active?: ActiveCursor;
  /** Set if a step matches the request and is not enabled. */
  readonly violation?: Violation;
}

/** Limits the recordings that a request may be given. */
export interface Constraints {
  /** For a conversation: whether `entry` agrees with what the server has already sent. */
  readonly isAllowed?: (entry: Entry) => boolean;
  /** Whether the conversation has been replayed in part, so that its position in the trace is no longer checked. */
  readonly isUnderWay?: boolean;
  /** Whether the wait for a missing write has timed out. */
  readonly hasTimedOut?: boolean;
  /** Whether the upstream can respond instead, which is better than skipping part of a trace. */
  readonly hasUpstream?: boolean;
  /** Whether the upstream has received `value`, which then must not be bound to a recorded one. */
  readonly isKnownUpstream?: (value: string) => boolean;
}
