import type { Limits } from '../exchange/limits.js';
import type { Matcher } from '../matching/matcher.js';
import type { Redactor } from '../redaction/redactor.js';
import type { Counters, Observer } from './observer.js';

/** The services that all requests share until the matching rules change. */
export interface Run {
  readonly matcher: Matcher;
  readonly redactor: Redactor;
  readonly limits: Limits;
  readonly observer: Observer;
  readonly counters: Counters;
}
