import { TextFinder } from '../exchange/text/text-finder.js';
import type { Cursor } from '../traces/cursor.js';
import { isSearchableKey } from '../traces/substitution.js';

/** A cursor with the id of its trace, or a reference to the cursor that it was merged into. */
export interface SavedCursor {
  readonly traceId?: string;
  readonly cursor?: Cursor;
  readonly mergedInto?: string;
}

/**
 * `generated` is a new value that no other test can have, and `unchanged` a name that is sent as it was recorded.
 * A `timestamp` name may occur in two tests that start together, and an `issued` id, such as a hash, in many.
 */
export type ClaimKind = 'generated' | 'unchanged' | 'timestamp' | 'issued';

/** The cursors that have bound one live value. */
interface Claim {
  /** The latest first. */
  readonly cursorIds: readonly string[];
  readonly recorded: string;
  readonly kind: ClaimKind;
}

/** The epoch milliseconds at which a recorded exchange began and ended. */
export interface TimeInterval {
  readonly start: number;
  readonly end: number;
}

interface Tables {
  /** The replay count of each exchange, by entry key. */
  played: number;
  /** The latest ticks at which each write was replayed, by write id. */
  written: readonly number[];
  /** By tick: when the write that was replayed at that tick had been recorded. */
  interval: TimeInterval;
  /** By the leaf of a queue: the tick of the write that released its last response. */
  polled: number;
  /** By entry key: the tick at which it was last replayed. */
  playedTick: number;
  /** By entry key: how many unnamed cursors have received the ids in its response. */
  served: number;
  /** By cursor id. */
  cursor: SavedCursor;
  /** By the variable key of a live value. */
  owner: Claim;
  /** By the variable key of a recorded value: the live value that it was last bound to. */
  latest: string;
  /** By write id and recorded clock reading: the live reading in that write. */
  reading: string;
  flag: true;
  /** `tick` counts the replayed writes, and `step` the replayed steps of traces. */
  clock: number;
}

type TableName = keyof Tables;
type TableValue = Tables[TableName] | undefined;

/** A table, a key, and the new value. Without a value, the key is deleted. */
export type ProgressChange = readonly [TableName, string, TableValue?];

/** The size limit of a table. Beyond it the oldest keys are evicted. */
export const MAX_KEYS = 100_000;
/** Beyond this many cursors, those that have been idle longest are dropped. */
export const MAX_CURSORS = 20_000;

/** The tables that a cassette inherits from the enclosing ones. */
const INHERITED_TABLES = new Set<TableName>(['cursor', 'owner', 'latest', 'reading', 'flag']);

/** The replay state of one cassette. Changes can be rolled back, and serialized for other replicas. */
export class Progress {
  readonly liveValues = new TextFinder();
  readonly recordedValues = new TextFinder();
  /** `liveValues` and `recordedValues`, each followed by those of the ancestors. */
  readonly liveFinders: readonly TextFinder[];
  readonly recordedFinders: readonly TextFinder[];
  /** For a list of recordings: how many at its start are known to be exhausted. */
  exhaustedPrefixLengths = new WeakMap<object, number>();
  readonly #tables = new Map<TableName, Map<string, TableValue>>();
  #undo: ProgressChange[] = [];

  /** @param parent the enclosing cassette's progress, whose bindings are inherited, such as those of a suite's set-up */
  constructor(readonly parent?: Progress) {
    this.liveFinders = [this.liveValues, ...(parent?.liveFinders ?? [])];
    this.recordedFinders = [this.recordedValues, ...(parent?.recordedFinders ?? [])];
  }

  get<Name extends TableName>(table: Name, key: string): Tables[Name] | undefined {
    const value = this.#tables.get(table)?.get(key) as Tables[Name] | undefined;
    return value === undefined && INHERITED_TABLES.has(table) ? this.parent?.get(table, key) : value;
  }

  set<Name extends TableName>(table: Name, key: string, value: Tables[Name] | undefined): void {
    this.#undo.push([table, key, this.#tables.get(table)?.get(key)]);
    this.apply([[table, key, value]]);
  }

  get tick(): number {
    return this.get('clock', 'tick') ?? 0;
  }

  advanceTick(): number {
    this.set('clock', 'tick', this.tick + 1);
    return this.tick;
  }

  advanceStep(): number {
    const step = (this.get('clock', 'step') ?? 0) + 1;
    this.set('clock', 'step', step);
    return step;
  }

  get hasCursors(): boolean {
    return !!this.#tables.get('cursor')?.size;
  }

  /** Omits the inherited cursors. */
  listCursors(): [id: string, SavedCursor][] {
    return [...(this.#tables.get('cursor') ?? [])] as [string, SavedCursor][];
  }

  /** Undoes the current transaction. */
  rollback(): void {
    this.apply(this.commit());
  }

  /** Returns the changes of the current transaction, one for each key. */
  getChanges(): ProgressChange[] {
    const changes = new Map<string, ProgressChange>();
    for (const [table, key] of this.#undo) {
      const value = this.#tables.get(table)?.get(key);
      changes.set(`${table} ${key}`, value === undefined ? [table, key] : [table, key, value]);
    }
    return [...changes.values()];
  }

  /** Ends a transaction, and returns the changes that undo it. */
  commit(): ProgressChange[] {
    const undo = this.#undo.reverse();
    this.#undo = [];
    return undo;
  }

  apply(changes: readonly ProgressChange[]): void {
    for (const [name, key, value] of changes) {
      const table = this.#tables.get(name) ?? new Map<string, TableValue>();
      const finder = this.#getFinder(name, key);
      if (name === 'played' && Number(value ?? 0) < Number(table.get(key) ?? 0))
        this.exhaustedPrefixLengths = new WeakMap();
      // Deleting first moves a cursor to the end of the eviction order.
      if (value === undefined || name === 'cursor') table.delete(key);
      if (value !== undefined) this.#tables.set(name, table.set(key, value));
      if (value) finder?.add(key);
      else finder?.delete(key);
      if (table.size > (name === 'cursor' ? MAX_CURSORS : MAX_KEYS)) this.#evictOldest(name, table);
    }
  }

  clear(): void {
    for (const [name, table] of this.#tables) this.apply([...table.keys()].map((key) => [name, key]));
  }

  /** Returns the finder that indexes `key` of the table `name`, if there is one. */
  #getFinder(name: TableName, key: string): TextFinder | undefined {
    if ((name !== 'owner' && name !== 'latest') || !isSearchableKey(key)) return undefined;
    return name === 'owner' ? this.liveValues : this.recordedValues;
  }

  #evictOldest(name: TableName, table: ReadonlyMap<string, TableValue>): void {
    const oldest = [...table.keys()].slice(0, table.size / 10);
    this.apply(oldest.map((key) => [name, key]));
  }
}
