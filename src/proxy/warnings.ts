import type { Observer } from '../context/observer.js';

/** Bounds memory use and log output when a client is redirected to an unlimited number of hosts. */
const MAX_WARNING_KEYS = 200;

/** Logs at most one warning for each key in a run. */
export class WarningDeduplicator {
  readonly #suppressedKeys = new Set<string>();

  constructor(private readonly observer: Pick<Observer, 'warn'>) {}

  warnOnce(key: string, message: string): void {
    if (this.suppress(key)) this.observer.warn(message);
  }

  /**
   * Suppresses further warnings for `key`. Returns false if it was already suppressed or `MAX_WARNING_KEYS` is reached.
   */
  suppress(key: string): boolean {
    if (this.#suppressedKeys.has(key) || this.#suppressedKeys.size >= MAX_WARNING_KEYS) return false;
    this.#suppressedKeys.add(key);
    return true;
  }
}
