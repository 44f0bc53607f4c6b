/**
 * An array with a free list, for items that are added and removed at a high rate. Under such churn V8 chains the
 * discarded hash tables of a `Set` together, which retains removed items until a full garbage collection.
 */
export class Slab<T> {
  readonly #items: (T | undefined)[] = [];
  readonly #freeSlots: number[] = [];

  get size(): number {
    return this.#items.length - this.#freeSlots.length;
  }

  /** Stores `item` and returns the slot to pass to `release`. */
  add(item: T): number {
    const slot = this.#freeSlots.pop() ?? this.#items.length;
    this.#items[slot] = item;
    return slot;
  }

  release(slot: number): void {
    this.#items[slot] = undefined;
    this.#freeSlots.push(slot);
  }

  toArray(): T[] {
    return this.#items.filter((item) => item !== undefined);
  }
}
