import type { Exchange } from '../../exchange/response.js';
import { type Amendment, applyChanges } from './amend.js';
import { BodyFiles } from './body-files.js';
import { Entry } from './entry.js';
import { toStoredExchange } from './format/stored-exchange.js';
import { FORMAT_VERSION, type StoredExchange, type StoredRecording, type StoredVariable } from './format/types.js';
import type { RecordingReader } from './reader.js';
import { removeReleasedBodies, replaceExchanges } from './writer.js';

/**
 * The content of a trace file while it is assembled. Body files are written at once, because a spooled body does not
 * outlive its exchange. `write` and `close` need the directory lock.
 */
export class TraceDraft {
  #entries: Entry[] = [];
  /** Every exchange whose body files may be on disk. */
  readonly #storedExchanges = new Set<StoredExchange>();
  readonly #recording: StoredRecording;

  constructor(
    private readonly reader: RecordingReader,
    readonly name: string,
    trace: StoredRecording['trace'],
    cassette: string,
  ) {
    // The `undefined` members fix the order of the keys in the file.
    this.#recording = {
      wsrec: FORMAT_VERSION,
      upstream: undefined,
      prefix: undefined,
      cassette: cassette || undefined,
      wildcard: undefined,
      trace,
      variables: undefined,
      exchanges: [],
    };
  }

  /** Sorted by the start of each request. */
  get entries(): readonly Entry[] {
    return this.#entries;
  }

  /** @param original the exchange as it is stored in another file, whose annotations are preserved */
  add(exchange: Exchange, original?: StoredExchange): void {
    const stored = toStoredExchange(exchange, new BodyFiles(this.reader.directory, this.name));
    const entry = this.#createEntry({
      ...stored,
      ...original,
      ...stored,
      request: { ...original?.request, ...stored.request },
      response: { ...original?.response, ...stored.response },
    }).withCount(exchange.count);
    const { startTime } = entry;
    this.#entries.splice(this.#entries.findLastIndex((other) => other.startTime <= startTime) + 1, 0, entry);
  }

  amend(amendment: Amendment): void {
    const bodyFiles = new BodyFiles(this.reader.directory, this.name);
    this.#entries = this.#entries.map((entry) => {
      const changes = amendment(entry);
      return changes ? this.#createEntry(applyChanges(entry, changes, bodyFiles)) : entry;
    });
  }

  get isProvisional(): boolean {
    return this.#entries.some(({ provisional }) => provisional);
  }

  /** One flag makes a whole trace provisional, so only the last exchange gets it. */
  markProvisional(): void {
    const last = this.#entries.pop();
    if (last) this.#entries.push(this.#createEntry({ ...last.stored, provisional: true }));
  }

  /** Clears the `provisional` flags. */
  confirm(): void {
    this.#entries = this.#entries.map((entry) => entry.asConfirmed());
  }

  /** Replaces the file. */
  write(variables: readonly StoredVariable[]): void {
    const previous = this.#readFile();
    for (const stored of previous?.exchanges ?? []) this.#storedExchanges.add(stored);
    const recording = {
      ...this.#recording,
      wildcard: previous?.wildcard,
      variables: variables.length > 0 ? [...variables] : undefined,
    };
    replaceExchanges(
      this.reader,
      this.name,
      recording,
      this.#entries.map(({ stored }) => stored),
    );
  }

  /** Removes the body files that the file on disk does not reference. */
  close(): void {
    const { directory } = this.reader;
    const current = this.#readFile();
    // An unreadable file may reference any of them.
    if (current ?? !directory.has(this.name))
      removeReleasedBodies(directory, this.name, [...this.#storedExchanges], current?.exchanges ?? []);
  }

  #readFile(): StoredRecording | undefined {
    try {
      return this.reader.read(this.name).original;
    } catch {
      return undefined;
    }
  }

  #createEntry(stored: StoredExchange): Entry {
    this.#storedExchanges.add(stored);
    return new Entry(this.name, this.#storedExchanges.size, '', this.#recording, stored, this.reader);
  }
}
