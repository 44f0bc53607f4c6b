import type { StoredRecord, DeferredChunk, Retention } from './state.js';

interface Page {
  readonly bytes: Buffer;
  /** The id of the page's first record. The ids of the others are consecutive. */
  readonly firstId: number;
  /** One element per record, indexed by `id - firstId`. */
  readonly deferredChunks: (DeferredChunk | undefined)[];
  /** The named cassettes with a record in this page, so that a read of one cassette can skip the other pages. */
  readonly cassettes: Set<string>;
  /** The offset in `bytes` after the last record. */
  end: number;
  /** `end` plus the sizes of `deferredChunks`, which count against the page's capacity. */
  usedBytes: number;
}

// A record is a header, the cassette name and the content. These are the offsets of the header's fields.
/** A uint32: the page offset at which the record ends. */
const END_OFFSET = 0;
/** A uint32: the page offset at which the cassette name ends. */
const NAME_END_OFFSET = 4;
/** A double: the time of the append, or 0 if the record has been dropped. */
const TIME_OFFSET = 8;
const HEADER_BYTES = 16;
const PAGE_COUNT = 64;

/**
 * The in-memory journal. Records are packed into reused pages, which bounds its size and leaves the garbage
 * collector few objects to trace.
 */
export class JournalRingBuffer {
  #pages: Page[] = [];
  #allocatedBytes = 0;
  #lastId = 0;

  constructor(private readonly retention: Retention) {}

  get lastId(): number {
    return this.#lastId;
  }

  append(cassette: string, chunks: readonly (string | Buffer)[], deferredChunk?: DeferredChunk): void {
    let size = HEADER_BYTES + Buffer.byteLength(cassette) + (deferredChunk?.size ?? 0);
    for (const chunk of chunks) size += Buffer.byteLength(chunk);
    if (size > this.retention.maxBytes) return;
    const page = this.#getWritablePage(size);
    const { bytes, end: start } = page;
    let offset = start + HEADER_BYTES + (cassette ? bytes.write(cassette, start + HEADER_BYTES) : 0);
    bytes.writeUInt32LE(offset, start + NAME_END_OFFSET);
    for (const chunk of chunks)
      offset += typeof chunk === 'string' ? bytes.write(chunk, offset) : chunk.copy(bytes, offset);
    page.end = offset;
    bytes.writeUInt32LE(offset, start + END_OFFSET);
    bytes.writeDoubleLE(Date.now(), start + TIME_OFFSET);
    page.deferredChunks.push(deferredChunk);
    if (cassette) page.cassettes.add(cassette);
    page.usedBytes += size;
    this.#lastId++;
  }

  read(cassette: string | undefined, afterId: number): StoredRecord[] {
    const records: StoredRecord[] = [];
    this.#scanRecords(cassette, afterId, (id, bytes, start, deferredChunk) => {
      const content = bytes.subarray(
        bytes.readUInt32LE(start + NAME_END_OFFSET),
        bytes.readUInt32LE(start + END_OFFSET),
      );
      // `Buffer.concat` copies `content`, whose page will be overwritten.
      records.push({
        id,
        time: bytes.readDoubleLE(start + TIME_OFFSET),
        bytes: Buffer.concat(deferredChunk ? [content, deferredChunk.serialize()] : [content]),
      });
    });
    return records;
  }

  drop(cassette: string | undefined, ids?: readonly number[]): void {
    if (cassette === undefined && !ids) {
      this.#pages = [];
      this.#allocatedBytes = 0;
    }
    const selectedIds = ids && new Set(ids);
    this.#scanRecords(cassette, 0, (id, bytes, start) => {
      if (selectedIds?.has(id) ?? true) bytes.writeDoubleLE(0, start + TIME_OFFSET);
    });
  }

  #scanRecords(
    cassette: string | undefined,
    afterId: number,
    visit: (id: number, bytes: Buffer, start: number, deferredChunk?: DeferredChunk) => void,
  ): void {
    const minTime = Math.max(Date.now() - this.retention.maxAgeMs, 1);
    const name = cassette === undefined ? undefined : Buffer.from(cassette);
    for (const { bytes, firstId, deferredChunks, cassettes, end } of this.#pages) {
      const lastIdInPage = firstId + deferredChunks.length - 1;
      if (lastIdInPage <= afterId || (cassette && !cassettes.has(cassette))) continue;
      let start = 0;
      for (let id = firstId; start < end; id++) {
        const isSelected =
          id > afterId &&
          bytes.readDoubleLE(start + TIME_OFFSET) >= minTime &&
          (!name || name.compare(bytes, start + HEADER_BYTES, bytes.readUInt32LE(start + NAME_END_OFFSET)) === 0);
        if (isSelected) visit(id, bytes, start, deferredChunks[id - firstId]);
        start = bytes.readUInt32LE(start + END_OFFSET);
      }
    }
  }

  /** Returns a page with `size` bytes free, evicting the oldest pages if a new one would exceed `maxBytes`. */
  #getWritablePage(size: number): Page {
    const lastPage = this.#pages.at(-1);
    if (lastPage && lastPage.usedBytes + size <= lastPage.bytes.length) return lastPage;
    const length = Math.max(size, Math.floor(this.retention.maxBytes / PAGE_COUNT));
    let evictedBuffer: Buffer | undefined;
    while (this.#allocatedBytes + length > this.retention.maxBytes) {
      evictedBuffer = this.#pages.shift()?.bytes;
      this.#allocatedBytes -= evictedBuffer?.length ?? this.#allocatedBytes;
    }
    const bytes = evictedBuffer?.length === length ? evictedBuffer : Buffer.allocUnsafeSlow(length);
    const page: Page = {
      bytes,
      firstId: this.#lastId + 1,
      deferredChunks: [],
      cassettes: new Set(),
      end: 0,
      usedBytes: 0,
    };
    this.#pages.push(page);
    this.#allocatedBytes += length;
    return page;
  }
}
