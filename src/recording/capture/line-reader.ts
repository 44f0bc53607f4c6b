import { Body } from '../../exchange/body.js';
import { CONTENT_CODINGS, parseContentEncoding } from '../../exchange/encoding/content-codings.js';
import type { Limits } from '../../exchange/limits.js';
import type { Response } from '../../exchange/response.js';
import type { Transform } from 'node:stream';

/** A longer line is dropped here, and is scanned only with the complete response. */
const MAX_LINE_BYTES = 1024 * 1024;

/** Decompresses a streaming response incrementally, and emits its complete lines. */
export class LineReader {
  #incompleteLine = Buffer.alloc(0);
  #decoder: Transform | undefined;
  #decodedByteCount = 0;

  constructor(
    private readonly response: Response,
    private readonly limits: Limits,
    private readonly onLines: (lines: Body) => void,
  ) {}

  /** Resolves after `onLines` has received every line that `bytes` completes. */
  async write(bytes: Buffer): Promise<void> {
    const [coding] = this.response.encoded ? parseContentEncoding(this.response.headers.get('content-encoding')) : [];
    if (coding === undefined) this.#appendDecoded(bytes);
    const decoder = (this.#decoder ??= CONTENT_CODINGS.get(coding ?? '')
      ?.createDecoder(bytes, true)
      .on('data', (decoded: Buffer) => this.#appendDecoded(decoded))
      .on('error', () => undefined));
    if (!decoder || decoder.destroyed) return;
    // zlib never invokes the callback of a failed write, so `close` resolves the promise too.
    await new Promise((resolve) => decoder.removeAllListeners('close').once('close', resolve).write(bytes, resolve));
  }

  close(): void {
    this.#decoder?.destroy();
  }

  #appendDecoded(bytes: Buffer): void {
    this.#decodedByteCount += bytes.length;
    if (this.#decodedByteCount > this.limits.decompressedSize) this.close();
    const buffered = Buffer.concat([this.#incompleteLine, bytes]);
    const end = buffered.lastIndexOf('\n') + 1;
    this.#incompleteLine = buffered.subarray(buffered.length - end > MAX_LINE_BYTES ? buffered.length : end);
    if (end > 0)
      this.onLines(new Body(buffered.subarray(0, end), this.response.headers.get('content-type'), this.limits));
  }
}
