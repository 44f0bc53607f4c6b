/** A cassette name, or `null` for global values, which a reset does not clear. */
export type StateScope = string | null;

/** A serialized journal record. Ids increase and are never reused. */
export interface StoredRecord {
  readonly id: number;
  readonly time: number;
  readonly bytes: Buffer;
}

/** The last chunk of a record, serialized on demand because retaining it is cheaper than copying it. */
export interface DeferredChunk {
  readonly size: number;
  serialize(): Buffer;
}

/** The limits on the journal. The oldest records are evicted first. */
export interface Retention {
  readonly maxBytes: number;
  readonly maxAgeMs: number;
}

/** All mutable runtime state. Each method is atomic and asynchronous, so that processes can share one `State`. */
export interface State {
  /** Whether other processes also modify this state. */
  readonly isShared: boolean;
  /** Increments the counter `name` unless it has reached `limit`, and returns its previous value. */
  getAndIncrement(scope: StateScope, name: string, limit?: number): Promise<number>;
  get(scope: StateScope, name: string): Promise<string | undefined>;
  getAll(scope: StateScope): Promise<ReadonlyMap<string, string>>;
  /** Sets `name` to `value` if it equals `expected`, and returns whether it did. `undefined` means unset. */
  compareAndSwap(
    scope: StateScope,
    name: string,
    expected: string | undefined,
    value: string | undefined,
  ): Promise<boolean>;
  /** Deletes the values of `cassette`, or by default of all cassettes. */
  reset(cassette?: string): Promise<void>;

  /**
   * Appends the concatenation of `chunks` and `deferredChunk` to the journal as one record, unless `cassette` has been
   * reset since the request started.
   *
   * @param ageMs the time since the request started
   */
  append(
    cassette: string,
    chunks: readonly (string | Buffer)[],
    deferredChunk?: DeferredChunk,
    ageMs?: number,
  ): Promise<void>;
  /** Returns the records with ids above `afterId`, oldest first. An undefined `cassette` selects all cassettes. */
  read(cassette: string | undefined, afterId: number): Promise<StoredRecord[]>;
  /** Returns an id that no existing record exceeds and that every future record will exceed. */
  getLastId(): Promise<number>;
  /** Deletes the records in `ids`, or by default all records. An undefined `cassette` selects all cassettes. */
  drop(cassette: string | undefined, ids?: readonly number[]): Promise<void>;

  close(): Promise<void>;
}

/** The code of the error that a method throws while the shared state is unreachable. */
export const STATE_UNAVAILABLE_CODE = 'WSREC_STATE_AWAY';

/** Atomically replaces the value `name` with `transform(value)`. After a concurrent write, `transform` runs again. */
export async function updateValue(
  state: State,
  scope: StateScope,
  name: string,
  transform: (value: string | undefined) => string | undefined,
): Promise<void> {
  for (;;) {
    const value = await state.get(scope, name);
    if (await state.compareAndSwap(scope, name, value, transform(value))) return;
  }
}
