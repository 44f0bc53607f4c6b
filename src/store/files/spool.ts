import { randomUUID } from 'node:crypto';
import { closeSync, openSync, readSync, unlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { ByteSource } from '../../exchange/body.js';

const CHUNK_BYTES = 64 * 1024;

/** Buffers a body in memory, and spills it to an anonymous file once it exceeds `memoryLimitBytes`. */
export class Spool {
  size = 0;
  #chunks: Buffer[] = [];
  #descriptor: number | undefined;

  constructor(private readonly memoryLimitBytes: number) {}

  write(chunk: Buffer): void {
    this.size += chunk.length;
    this.#chunks.push(chunk);
    if (this.size <= this.memoryLimitBytes) return;
    this.#descriptor ??= openAnonymousFile();
    for (const pendingChunk of this.#chunks.splice(0)) writeFileSync(this.#descriptor, pendingChunk);
  }

  /** The bytes written so far. A spilled body is readable only until `close`. */
  get content(): Buffer | ByteSource {
    const { size } = this;
    if (this.#descriptor !== undefined) return { size, chunks: () => readChunks(() => this.#descriptor ?? -1, size) };
    if (this.#chunks.length !== 1) this.#chunks = [Buffer.concat(this.#chunks)];
    return this.#chunks[0] ?? Buffer.alloc(0);
  }

  close(): void {
    if (this.#descriptor !== undefined) closeSync(this.#descriptor);
    this.#descriptor = undefined;
  }
}

/** Opens a temporary file and unlinks it, so that nothing remains even after SIGKILL. Returns its descriptor. */
export function openAnonymousFile(): number {
  const path = join(tmpdir(), `wsrec-${randomUUID()}`);
  const descriptor = openSync(path, 'wx+', 0o600);
  unlinkSync(path);
  return descriptor;
}

/** @param getDescriptor called for each chunk, so that a descriptor is never used after it is closed and reassigned */
export function* readChunks(getDescriptor: () => number, size: number): Generator<Buffer> {
  let offset = 0;
  while (offset < size) {
    const chunk = Buffer.allocUnsafeSlow(Math.min(CHUNK_BYTES, size - offset));
    const bytesRead = readSync(getDescriptor(), chunk, 0, chunk.length, offset);
    if (bytesRead === 0) throw new Error('the file was truncated while it was being read');
    offset += bytesRead;
    yield chunk.subarray(0, bytesRead);
  }
}
