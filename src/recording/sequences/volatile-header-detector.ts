import type { Exchange } from '../../exchange/response.js';
import type { Request } from '../../exchange/request.js';
import { decodePercent } from '../../exchange/syntax/form.js';
import { TextFinder } from '../../exchange/text/text-finder.js';
import { isEquivalentExchange } from '../../matching/equivalence.js';
import type { Matcher } from '../../matching/matcher.js';
import {
  isMeaningfulHeader,
  isVolatileHeader,
  isDurationLike,
  hasRandomRun,
} from '../../matching/fields/volatile-headers.js';

/** A response header whose live value differs from the recorded one. */
export interface HeaderChange {
  readonly name: string;
  readonly recordedValue: string;
  readonly liveValue: string;
}

/** A shorter value could appear in a request by chance. */
const MIN_ECHOED_LENGTH = 6;
/** A header with this many new values, in otherwise unchanged responses, is a counter or a duration. */
const MIN_VOLATILE_VALUE_COUNT = 3;

/** Infers from a whole run which response headers are volatile, beyond those that are known by name. */
export class VolatileHeaderDetector {
  /** For each header name, how often it changed to each value. */
  readonly #valueCounts = new Map<string, Map<string, number>>();
  readonly #liveValues = new TextFinder();
  readonly #echoedValues = new Set<string>();

  constructor(private readonly matcher: Matcher) {}

  /** Returns the changed headers, or `undefined` if the responses differ in anything that cannot be volatile. */
  findChanges(recorded: Exchange, live: Exchange): HeaderChange[] | undefined {
    const changes = [...new Set(recorded.response.headers.names)].flatMap((name) => {
      const recordedValue = recorded.response.headers.get(name) ?? '';
      const liveValue = live.response.headers.get(name);
      if (liveValue === undefined || liveValue === recordedValue) return [];
      if (isVolatileHeader(name) || isMeaningfulHeader(name)) return [];
      const values = [recordedValue, liveValue];
      const mayBeVolatile = values.some(hasRandomRun) || values.every((value) => /\d/.test(value));
      return mayBeVolatile ? { name, recordedValue, liveValue } : [];
    });
    const names = changes.map(({ name }) => name);
    return isEquivalentExchange(omitResponseHeaders(recorded, names), omitResponseHeaders(live, names), this.matcher)
      ? changes
      : undefined;
  }

  trackChanges(changes: readonly HeaderChange[]): void {
    for (const { name, liveValue } of changes) {
      const values = this.#valueCounts.get(name) ?? new Map<string, number>();
      this.#valueCounts.set(name, values.set(liveValue, (values.get(liveValue) ?? 0) + 1));
      if (liveValue.length >= MIN_ECHOED_LENGTH) this.#liveValues.add(liveValue);
    }
  }

  /** Tracks the header values that the client sends back. Such a header is never volatile. */
  scanRequest({ target, headers, bodies }: Request): void {
    if (this.#liveValues.size === 0) return;
    for (const text of [target, decodePercent(target), ...headers.raw, ...bodies.map((body) => body.text?.value ?? '')])
      for (const { value } of this.#liveValues.find(text)) this.#echoedValues.add(value);
  }

  /** Call this only at the end of the run, when all evidence has been collected. */
  areVolatile(changes: readonly HeaderChange[]): boolean {
    return changes.every(({ name, recordedValue, liveValue }) => {
      const values = this.#valueCounts.get(name);
      if (this.#echoedValues.has(liveValue)) return false;
      // An id that several responses share, such as a build id, describes the service.
      const isUniqueId = values?.get(liveValue) === 1 && [recordedValue, liveValue].some(hasRandomRun);
      return (
        isUniqueId ||
        [recordedValue, liveValue].every(isDurationLike) ||
        (values?.size ?? 0) >= MIN_VOLATILE_VALUE_COUNT
      );
    });
  }
}

function omitResponseHeaders(
  { recorded, count, upstream, prefix, request, response }: Exchange,
  names: readonly string[],
): Exchange {
  return {
    recorded,
    count,
    upstream,
    prefix,
    request,
    response: { ...response, headers: response.headers.without(...names) },
  };
}
