/** The queue length at which the source is paused. */
const HIGH_WATER_MARK = 16;

interface PausableSource {
  pause(): unknown;
  resume(): unknown;
}

/** Adapts an event source to an async iterator for a single consumer, with backpressure. */
export class AsyncQueue<T> implements AsyncIterableIterator<T> {
  readonly #items: T[] = [];
  #completion: { error: Error | undefined } | undefined;
  #notifyConsumer: (() => void) | undefined;
  #source: PausableSource | undefined;

  /** Sets the source to pause at `HIGH_WATER_MARK` and to resume when the queue is empty. */
  setSource(source: PausableSource): this {
    this.#source = source;
    return this;
  }

  push(item: T): void {
    if (this.#completion) return;
    this.#items.push(item);
    if (this.#items.length >= HIGH_WATER_MARK) this.#source?.pause();
    this.#notifyConsumer?.();
  }

  /** Ends the iteration after the queued items, by throwing `error` if there is one. Later calls are ignored. */
  end(error?: Error): void {
    this.#completion ??= { error };
    this.#notifyConsumer?.();
  }

  async next(): Promise<IteratorResult<T, undefined>> {
    while (this.#items.length === 0 && !this.#completion) {
      this.#source?.resume();
      await new Promise<void>((resolve) => (this.#notifyConsumer = resolve));
    }
    if (this.#items.length > 0) return { value: this.#items.shift() as T };
    if (this.#completion?.error) throw this.#completion.error;
    return { done: true, value: undefined };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
