import { renameSync } from 'node:fs';
import { getErrorCode } from '../../exchange/errors.js';

/** About one second in total. */
const RETRY_DELAYS_MS = [1, 2, 5, 10, 20, 50, 100, 200, 300, 400];
const RETRYABLE_CODES = ['EPERM', 'EBUSY'];

/**
 * Renames a file, with retries: on Windows a rename fails while a virus scanner, an indexer or a reader has it open.
 */
export function renameFile(oldPath: string, newPath: string): void {
  for (const delayMs of RETRY_DELAYS_MS) {
    try {
      renameSync(oldPath, newPath);
      return;
    } catch (error) {
      if (!RETRYABLE_CODES.includes(getErrorCode(error))) throw error;
      sleepSync(delayMs);
    }
  }
  renameSync(oldPath, newPath);
}

function sleepSync(durationMs: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, durationMs);
}
