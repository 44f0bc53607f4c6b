import { closeSync, readSync, writeSync } from 'node:fs';
import { openAnonymousFile } from '../../files/spool.js';

const CAPACITY_BYTES = 512 * 1024 * 1024;
/** Exclusive. It is also the radix that packs a value's offset and length into one number. */
const MAX_VALUE_BYTES = 1024 * 1024;

/** An append-only cache in an anonymous file. An I/O error never throws: a read misses, and writing stops. */
export class DiskCache {
  /** Maps each key to `offset * MAX_VALUE_BYTES + length`. */
  readonly #extents = new Map<string, number>();
  #descriptor: number | undefined;
  #size = 0;

  get(key: string): Buffer | undefined {
    const extent = this.#extents.get(key);
    if (extent === undefined || this.#descriptor === undefined) return undefined;
    const offset = Math.floor(extent / MAX_VALUE_BYTES);
    const bytes = Buffer.allocUnsafe(extent % MAX_VALUE_BYTES);
    try {
      const bytesRead = readSync(this.#descriptor, bytes, 0, bytes.length, offset);
      return bytesRead === bytes.length ? bytes : undefined;
    } catch {
      return undefined;
    }
  }

  /** Stores `bytes` if they fit and `key` is new. */
  trySet(key: string, bytes: Buffer): void {
    const hasRoom = bytes.length < MAX_VALUE_BYTES && this.#size + bytes.length <= CAPACITY_BYTES;
    if (!hasRoom || this.#extents.has(key)) return;
    try {
      this.#descriptor ??= openAnonymousFile();
      const bytesWritten = writeSync(this.#descriptor, bytes, 0, bytes.length, this.#size);
      if (bytesWritten === bytes.length) this.#extents.set(key, this.#size * MAX_VALUE_BYTES + bytesWritten);
      this.#size += bytesWritten;
    } catch {
      this.#size = CAPACITY_BYTES;
    }
  }

  clear(): void {
    if (this.#descriptor !== undefined) closeSync(this.#descriptor);
    this.#descriptor = undefined;
    this.#size = 0;
    this.#extents.clear();
  }
}
