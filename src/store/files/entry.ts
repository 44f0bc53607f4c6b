import { INTERNAL_HEADERS } from '../../exchange/internal-headers.js';
import type { Limits } from '../../exchange/limits.js';
import type { Request } from '../../exchange/request.js';
import type { BufferedResponse, Exchange } from '../../exchange/response.js';
import type { ClockReading } from '../../exchange/text/timestamps.js';
import { getCauses, MAX_HISTORIES } from '../../matching/writes.js';
import { BodyFiles } from './body-files.js';
import type { Directory } from './directory.js';
import { loadRequest, loadResponse } from './format/stored-exchange.js';
import type { StoredExchange, StoredRecording } from './format/types.js';

const DEFAULT_RECORDED_AT = '1970-01-01T00:00:00.000Z';

export interface EntryLocation {
  /** The file's name, relative to the recordings directory. */
  readonly file: string;
  /** The index in the file's `exchanges`. */
  readonly index: number;
  /** The leaf id. It is empty for an entry that was not loaded through the index. */
  readonly leaf: string;
}

/**
 * Which other values an exchange accepts in the request's service headers and `Vary` headers: any value, or only one
 * that looks like a generated counterpart of the recorded value.
 */
export type Tolerance = 'any' | 'generated';

/** The context for loading an entry's bodies. */
export interface EntrySource {
  readonly directory: Directory;
  readonly limits: Limits;
}

/** V8 caches a string's hash, so reusing the key avoids hashing it on every `Map` lookup. */
const entryKeys = new WeakMap<EntryLocation, string>();

/** Returns a key that is unique to the exchange within the recordings directory. */
export function getEntryKey(location: EntryLocation): string {
  let key = entryKeys.get(location);
  if (key === undefined) {
    key = `${location.file}#${location.index}`;
    entryKeys.set(location, key);
  }
  return key;
}

/** An exchange in a recording file. `request` and `response` are each loaded on first use. */
export class Entry implements Exchange, EntryLocation {
  #request: Request | undefined;
  #response: BufferedResponse | undefined;
  #vary: string | undefined;
  #time: number | undefined;
  /** Whether the response may contain an expiry time. Replay caches the result of its first scan here. */
  mayExpire: boolean | undefined = undefined;
  /** Whether the store's cache retains this entry, so that a reference to its response costs no extra memory. */
  isCached = false;

  constructor(
    readonly file: string,
    readonly index: number,
    readonly leaf: string,
    readonly recording: StoredRecording,
    readonly stored: StoredExchange,
    private readonly source: EntrySource,
    /** `undefined` if only the recorded values match. It is never saved. */
    readonly tolerance?: Tolerance,
  ) {}

  get id(): string | undefined {
    return this.stored.id;
  }

  get follows(): readonly string[] | undefined {
    return this.stored.follows;
  }

  get generated(): readonly string[] | undefined {
    return this.recording.generated;
  }

  get zone(): number | undefined {
    return this.stored.zone;
  }

  get provisional(): boolean {
    return this.stored.provisional === true;
  }

  /** The recording time. The fractional part of `time` orders the exchanges of one millisecond. */
  get moment(): ClockReading {
    return { time: (this.#time ??= parseTime(this.recorded)), zone: this.zone ?? 0 };
  }

  /** The time at which the request was sent, or that of its end if no other exchange ended in between. */
  get startTime(): number {
    return this.started === undefined ? this.moment.time : parseTime(this.started);
  }

  get started(): string | undefined {
    return this.stored.started;
  }

  get isInTrace(): boolean {
    return this.recording.trace !== undefined;
  }

  get recorded(): string {
    return this.stored.recorded ?? DEFAULT_RECORDED_AT;
  }

  get count(): number {
    return this.stored.count ?? 1;
  }

  get upstream(): string {
    return this.stored.upstream ?? this.recording.upstream ?? '';
  }

  get prefix(): string {
    return this.stored.prefix ?? this.recording.prefix ?? '';
  }

  /** wsrec's address at recording time. A packed exchange has it precomputed, so replay need not parse the request. */
  get proxyAddress(): string | undefined {
    const { stored } = this;
    if ('proxyAddress' in stored) return typeof stored.proxyAddress === 'string' ? stored.proxyAddress : undefined;
    const linePrefix = `${INTERNAL_HEADERS.address}: `;
    return stored.request.headers?.find((line) => line.startsWith(linePrefix))?.slice(linePrefix.length);
  }

  /** The response's `Vary` header, read without loading the response. */
  get vary(): string {
    if (this.#vary === undefined) {
      const lines = this.stored.response.headers?.filter((line) => /^vary:/i.test(line)) ?? [];
      this.#vary = lines.map((line) => line.slice('vary:'.length).trim()).join(',');
    }
    return this.#vary;
  }

  get request(): Request {
    return (this.#request ??= this.peekRequest());
  }

  /** Like `request`, but does not retain a request that it has to load. */
  peekRequest(): Request {
    const { directory, limits } = this.source;
    return this.#request ?? loadRequest(this.stored, this.recording, limits, new BodyFiles(directory, this.file));
  }

  get response(): BufferedResponse {
    const { directory, limits } = this.source;
    this.#response ??= loadResponse(this.stored, limits, new BodyFiles(directory, this.file));
    return this.#response;
  }

  /** Returns this entry with its leaf id, which depends on the matching rules and is not stored. */
  inLeaf(leaf: string): Entry {
    return new Entry(this.file, this.index, leaf, this.recording, this.stored, this.source, this.tolerance);
  }

  withCount(count: number): Entry {
    return count === this.count ? this : this.#with({ count: count > 1 ? count : undefined });
  }

  /** Returns this entry without the `provisional` flag. */
  asConfirmed(): Entry {
    return this.provisional ? this.#with({ provisional: undefined }) : this;
  }

  /** Returns this entry with `causes`, a space-separated list of write ids, as another history in `follows`. */
  withCauses(causes = ''): Entry {
    const histories = this.follows ?? [''];
    if (histories.includes(causes)) return this;
    if (histories.length < MAX_HISTORIES) return this.#with({ follows: [...histories, causes] });
    // In a full list, new causes replace a history that differs from an earlier one only in unrelated writes.
    const knownCauses = histories.map(getCauses);
    const duplicateIndex = knownCauses.findLastIndex((known, index) => knownCauses.indexOf(known) < index);
    if (duplicateIndex < 0 || knownCauses.includes(getCauses(causes))) return this;
    return this.#with({ follows: [...histories.toSpliced(duplicateIndex, 1), causes] });
  }

  #with(changes: Partial<StoredExchange>): Entry {
    // Listing the optional keys first fixes their order in the file, even if `changes` adds one.
    const { recorded, started, zone, provisional, count, id, follows, ...otherMembers } = this.stored;
    const stored = { recorded, started, zone, provisional, count, id, follows, ...otherMembers, ...changes };
    return new Entry(this.file, this.index, this.leaf, this.recording, stored, this.source, this.tolerance);
  }
}

/** Returns epoch milliseconds, with the three digits after the milliseconds as a fraction. */
function parseTime(text: string): number {
  return Date.parse(text) + Number(/\.\d{3}(\d{3})Z$/.exec(text)?.[1] ?? 0) / 1000;
}

/** Merges `sequences` by recording time, preserving the order within each. */
export function mergeSequences(sequences: readonly (readonly Entry[])[]): Entry[] {
  if (sequences.length === 1) return sequences[0]?.slice() ?? [];
  const timedEntries = sequences.flatMap((entries) => {
    let latestTime = -Infinity;
    return entries.map((entry) => {
      latestTime = Math.max(latestTime, entry.moment.time);
      return { entry, time: latestTime };
    });
  });
  return timedEntries.sort((a, b) => a.time - b.time).map(({ entry }) => entry);
}
