/** A full cache is cleared once `trySet` has rejected this many values per cached value. */
const MAX_REJECTIONS_PER_VALUE = 100;

/**
 * A size-bounded cache that evicts all of its values at once. When the working set is much larger than the capacity, an
 * LRU cache replaces a long-lived value on every miss, which costs garbage collection time and raises peak memory.
 */
export class BoundedCache<T> {
  readonly #values = new Map<string, T>();
  #size = 0;
  #rejectionCount = 0;

  /** @param capacity the total `size` at which the cache is full */
  constructor(private readonly capacity: number) {}

  get isFull(): boolean {
    return this.#size >= this.capacity;
  }

  get(key: string): T | undefined {
    return this.#values.get(key);
  }

  /** Always stores `value`, clearing a full cache first. Suits values that are reused soon after they are computed. */
  set(key: string, value: T, size = 1): void {
    if (this.isFull) this.clear();
    this.#values.set(key, value);
    this.#size += size;
  }

  /** Stores `value` unless the cache is full. Suits a working set that may be much larger than the capacity. */
  trySet(key: string, value: T, size: number): void {
    if (!this.isFull) {
      this.set(key, value, size);
      return;
    }
    this.#rejectionCount++;
    if (this.#rejectionCount > MAX_REJECTIONS_PER_VALUE * this.#values.size) this.clear();
  }

  clear(): void {
    this.#values.clear();
    this.#size = 0;
    this.#rejectionCount = 0;
  }
}
