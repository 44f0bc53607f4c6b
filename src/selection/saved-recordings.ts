import type { Request } from '../exchange/request.js';
import type { KeyedRequest } from '../matching/matcher.js';
import type { Store } from '../store/store.js';

/** What matching a request needs: the store, and a read-only view of what this run saves. */
export interface SavedRecordings {
  readonly store: Store;
  readonly recorder: {
    /** Returns `request` as it would be saved, with its secrets redacted. */
    toStoredRequest(request: KeyedRequest): KeyedRequest;
  };
  readonly sequences: {
    /** Whether this run has saved into `leaf`. */
    has(leaf: string): boolean;
    /** Whether the upstream may now respond to `request` differently from what `leaf` contains. */
    isStale(leaf: string, request: Request): boolean;
  };
}
