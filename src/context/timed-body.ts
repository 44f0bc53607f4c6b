import { finished } from 'node:stream/promises';
import type { Transform } from 'node:stream';
import { Body } from '../exchange/body.js';
import { CONTENT_CODINGS } from '../exchange/encoding/content-codings.js';
import { type Limits, createLimitError } from '../exchange/limits.js';
import { Spool } from '../store/files/spool.js';

/** The first `end` bytes of a body had arrived `at` milliseconds after the request. */
export interface Timing {
  readonly end: number;
  readonly at: number;
}

/** Input size per write to a decoder. It bounds how far the output can overshoot `limits.decompressedSize`. */
const DECODER_CHUNK_BYTES = 16 * 1024;

/** A body with the arrival times of its bytes. Beyond `limits.parseSize` it is spooled to a temporary file. */
export class TimedBody {
  readonly timings: Timing[] = [];
  readonly #spool: Spool;

  constructor(
    private readonly type: string,
    private readonly limits: Limits,
  ) {
    this.#spool = new Spool(limits.parseSize);
  }

  get size(): number {
    return this.#spool.size;
  }

  /** Readable until `close` is called. */
  get body(): Body {
    return new Body(this.#spool.content, this.type, this.limits);
  }

  append(bytes: Buffer, at = 0): void {
    this.#spool.write(bytes);
    if (this.timings.at(-1)?.at === at) this.timings.pop();
    this.timings.push({ end: this.size, at });
  }

  /**
   * Returns the body with `codings` decoded, or `undefined` if one is unknown or the data is invalid.
   * Throws if the result exceeds `limits.decompressedSize`.
   */
  async decode(codings: readonly string[], isTruncated = false): Promise<TimedBody | undefined> {
    const coding = CONTENT_CODINGS.get(codings.at(-1) ?? '');
    if (!coding) return undefined;
    const decoded = new TimedBody(this.type, this.limits);
    let isReturned = false;
    try {
      if (!(await this.#decodeInto(decoded, (start) => coding.createDecoder(start, isTruncated)))) return undefined;
      isReturned = codings.length === 1;
      return isReturned ? decoded : await decoded.decode(codings.slice(0, -1), isTruncated);
    } finally {
      if (!isReturned) decoded.close();
    }
  }

  close(): void {
    this.#spool.close();
  }

  async #decodeInto(decoded: TimedBody, createDecoder: (start: Buffer) => Transform): Promise<boolean> {
    const [start = Buffer.alloc(0)] = this.body.chunks();
    const decoder = createDecoder(start);
    let at = 0;
    let failure: Error | undefined;
    decoder.on('data', (bytes: Buffer) => {
      try {
        if (decoded.size + bytes.length > this.limits.decompressedSize)
          throw createLimitError(this.limits, 'decompressedSize', 'The decompressed body');
        decoded.append(bytes, at);
      } catch (error) {
        failure = error as Error;
        decoder.destroy(failure);
      }
    });
    const ended = finished(decoder).then(
      () => true,
      () => false,
    );
    // zlib never invokes the callback of a failed write, so the end of the stream also resolves the pending write.
    let resolveWrite = (): void => undefined;
    void ended.then(() => resolveWrite());
    for (const chunk of this.#readTimedChunks()) {
      if (decoder.destroyed || decoder.readableEnded) break;
      at = chunk.at;
      await new Promise<void>((resolve) => {
        resolveWrite = resolve;
        decoder.write(chunk.bytes, () => resolve());
      });
    }
    decoder.end();
    const isValid = await ended;
    if (failure) throw failure;
    return isValid;
  }

  *#readTimedChunks(): Generator<{ bytes: Buffer; at: number }> {
    let offset = 0;
    let timingIndex = 0;
    for (let chunk of this.body.chunks()) {
      while (chunk.length > 0) {
        while ((this.timings[timingIndex]?.end ?? Infinity) <= offset) timingIndex++;
        const { end = Infinity, at = 0 } = this.timings[timingIndex] ?? {};
        const bytes = chunk.subarray(0, Math.min(DECODER_CHUNK_BYTES, end - offset));
        chunk = chunk.subarray(bytes.length);
        offset += bytes.length;
        yield { bytes, at };
      }
    }
  }
}
