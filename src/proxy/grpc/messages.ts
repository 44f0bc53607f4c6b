import { brotliDecompressSync, unzipSync } from 'node:zlib';
import { getErrorCode, ExchangeError, getErrorMessage } from '../../exchange/errors.js';
import { type Limits, createLimitError } from '../../exchange/limits.js';
import { decodeMessage, encodeMessage } from '../../exchange/protobuf/codec.js';
import type { Method } from '../../exchange/protobuf/descriptors.js';
import { toNormalForm } from '../../exchange/protobuf/normalize-message.js';

const DECOMPRESSORS = new Map([
  ['gzip', unzipSync],
  ['deflate', unzipSync],
  ['br', brotliDecompressSync],
]);

export const canDecompress = (encoding: string): boolean => DECOMPRESSORS.has(encoding);

/** Returns `undefined` if `encoding` is unsupported or `payload` is corrupt. Throws above `limits.decompressedSize`. */
export function decompressMessage(payload: Buffer, encoding: string, limits: Limits): Buffer | undefined {
  try {
    return DECOMPRESSORS.get(encoding)?.(payload, { maxOutputLength: limits.decompressedSize });
  } catch (error) {
    if (getErrorCode(error) === 'ERR_BUFFER_TOO_LARGE') throw createLimitError(limits, 'decompressedSize', 'A message');
    return undefined;
  }
}

/** Returns a check that throws if the length in a frame's header exceeds `limits.decompressedSize`. */
export const createSizeCheck =
  (limits: Limits) =>
  (size: number): void => {
    if (size > limits.decompressedSize) throw createLimitError(limits, 'decompressedSize', 'A message');
  };

function tryStringify(getValue: () => unknown): string | undefined {
  try {
    return JSON.stringify(getValue());
  } catch {
    return undefined;
  }
}

/**
 * Returns `undefined` if `bytes` does not match the schema. For the `input` side, fields with default values are
 * omitted.
 */
export const decodeToJson = (method: Method, side: 'input' | 'output', bytes: Buffer): string | undefined =>
  tryStringify(() => toNormalForm(method[side], decodeMessage(method[side], bytes), side === 'input'));

/** Returns a function that encodes a JSON response message as protobuf. */
export function createResponseEncoder(method: Method | undefined): (json: string) => Buffer {
  return (json) => {
    try {
      if (!method)
        throw new Error(
          'its schema is missing. Restore the directory "descriptors" in the recordings, or give --proto',
        );
      return encodeMessage(method.output, JSON.parse(json));
    } catch (error) {
      throw new ExchangeError(500, 'WSREC_SCHEMA', `A recorded message can't be sent: ${getErrorMessage(error)}.`);
    }
  };
}
