import type { Request } from '../exchange/request.js';
import type { BufferedResponse } from '../exchange/response.js';
import type { KeyedRequest } from '../matching/matcher.js';
import type { Entry } from '../store/files/entry.js';
import type { Leaf } from '../store/store.js';
import type { StepMatch } from '../traces/cursor.js';
import type { Substitution } from '../traces/substitution.js';

/** An exchange that has been replayed. */
export interface ReplayedEntry {
  readonly entry: Entry;
  /** The response as the client received it. */
  readonly response: BufferedResponse;
  readonly match: StepMatch | undefined;
  /** The first client message, or else the request. */
  readonly message: KeyedRequest;
  /** Maps the recorded values of variables to live ones. */
  readonly substitution: Substitution | undefined;
}

/** In a mode that both replays and saves, tells replay when a matching recording must not be used. */
export interface UpstreamState {
  /** Whether the test that sent `request` has already gone to the upstream. */
  isAhead(request: Request): boolean;
  /** Whether a request with `value` has been forwarded in this run. */
  isKnownUpstream(value: string): boolean;
  /** Whether `saved`, from this run, is a write under a new name, whose repetition may have another result. */
  isRepeatedWrite(saved: Entry): boolean;
  /** Whether the recordings in `leaf` predate the latest write that affects `read`. */
  isOutdated(leaf: Leaf, read: KeyedRequest): boolean;
  /** Tracks a replayed exchange, which may have to be sent upstream before a later request. */
  trackReplayed(replayed: ReplayedEntry): void;
}
