import { readFileSync } from 'node:fs';
import { decodeTextFile, TextError } from '../exchange/encoding/charset.js';
import { getErrorCode, getErrorMessage, UsageError } from '../exchange/errors.js';

const REASONS_BY_ERROR_CODE: Partial<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a directory',
};

/** Calls `read`, and rethrows any error as a `UsageError` that names `file`. */
export function withFileErrors<T>(file: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (error instanceof TextError) throw new UsageError(`${file}:${error.line}: ${error.message}.`);
    throw new UsageError(
      `Can't read ${file}: ${REASONS_BY_ERROR_CODE[getErrorCode(error)] ?? getErrorMessage(error)}.`,
    );
  }
}

/** Reads a user-edited file in UTF-8 or UTF-16, without its byte order mark. */
export const readTextFile = (file: string): string => withFileErrors(file, () => decodeTextFile(readFileSync(file)));
