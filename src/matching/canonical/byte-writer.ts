import { toUnicodeEscape } from '../../exchange/encoding/printable.js';

const INITIAL_CAPACITY_BYTES = 16 * 1024;
/** Above this length, `Buffer.write` is faster than copying character by character. */
const MAX_INLINE_COPY_LENGTH = 64;
const MAX_DIGITS = 16;
const CHAR_CODE_ZERO = 0x30;
const LONE_SURROGATES = /\p{Surrogate}/gu;

/** Accumulates short strings as UTF-8, in half the time of concatenating them and encoding the result. */
export class ByteWriter {
  readonly #initialBuffer = Buffer.allocUnsafeSlow(INITIAL_CAPACITY_BYTES);
  #buffer = this.#initialBuffer;
  #length = 0;

  /** @param code an ASCII character code */
  writeCharCode(code: number): void {
    const bytes = this.#ensureCapacity(1);
    bytes[this.#length++] = code;
  }

  writeNumber(value: number): void {
    const bytes = this.#ensureCapacity(MAX_DIGITS);
    if (value >= 100) this.#length += bytes.write(String(value), this.#length);
    else {
      if (value >= 10) bytes[this.#length++] = CHAR_CODE_ZERO + Math.trunc(value / 10);
      bytes[this.#length++] = CHAR_CODE_ZERO + (value % 10);
    }
  }

  writeText(text: string): void {
    if (text.length <= MAX_INLINE_COPY_LENGTH && this.#copyIfAscii(text)) return;
    // UTF-8 encodes every lone surrogate as U+FFFD, which would make different strings equal.
    const escapedText = text.replace(LONE_SURROGATES, toUnicodeEscape);
    const bytes = this.#ensureCapacity(Buffer.byteLength(escapedText));
    this.#length += bytes.write(escapedText, this.#length);
  }

  /** Returns the accumulated bytes and resets the writer. The result is a view that the next write overwrites. */
  take(): Buffer {
    const bytes = this.#buffer.subarray(0, this.#length);
    this.clear();
    return bytes;
  }

  clear(): void {
    this.#buffer = this.#initialBuffer;
    this.#length = 0;
  }

  #copyIfAscii(text: string): boolean {
    const bytes = this.#ensureCapacity(text.length);
    let offset = this.#length;
    for (let i = 0; i < text.length; i++) {
      const code = text.charCodeAt(i);
      if (code > 0x7f) return false;
      bytes[offset++] = code;
    }
    this.#length = offset;
    return true;
  }

  #ensureCapacity(byteCount: number): Buffer {
    if (this.#length + byteCount <= this.#buffer.length) return this.#buffer;
    const largerBuffer = Buffer.allocUnsafeSlow(Math.max(this.#length + byteCount, 2 * this.#buffer.length));
    this.#buffer.copy(largerBuffer, 0, 0, this.#length);
    this.#buffer = largerBuffer;
    return largerBuffer;
  }
}
