import { readFileSync } from 'node:fs';
import { parse } from 'csv-parse/sync';
import { decodeLosslessly, decodeTextFile, TextError } from '../../exchange/encoding/charset.js';
import { getErrorMessage } from '../../exchange/errors.js';
import { withUsageError, throwUsageError } from '../../input/validation-error.js';
import { withFileErrors } from '../../input/text-file.js';
import type { TableSpec } from '../language/stub-schema.js';

const DELIMITERS = [',', ';', '\t', '|'];

/** Parses a CSV file into rows of cells. Unless `spec` sets them, the delimiter and the encoding are detected. */
export function readCsv(path: string, { delimiter, quote, escape, encoding, skipRows = 0 }: TableSpec): string[][] {
  const fileText = readCsvText(path, encoding);
  // Excel declares the delimiter in a first line such as `sep=;`.
  const [separatorLine = '', declaredDelimiter] = /^"?sep=(.)"?(?:\r\n?|\n)/i.exec(fileText) ?? [];
  const text = fileText.slice(separatorLine.length);
  const headerLine =
    text
      .split(/\r\n?|\n/, skipRows + 20)
      .slice(skipRows)
      .find((line) => line.trim()) ?? '';
  const countColumns = (candidate: string): number => headerLine.replace(/"[^"]*"/g, '').split(candidate).length;
  const options = {
    delimiter: delimiter ?? declaredDelimiter ?? DELIMITERS.toSorted((a, b) => countColumns(b) - countColumns(a))[0],
    record_delimiter: ['\r\n', '\n', '\r'],
    quote: quote ?? '"',
    escape: escape ?? quote ?? '"',
    relax_column_count: true,
    relax_quotes: true,
    trim: true,
  };
  return withUsageError(`${path} is not valid CSV`, () => parse(text, options));
}

function readCsvText(path: string, encoding: string | undefined): string {
  const bytes = withFileErrors(path, () => readFileSync(path));
  try {
    if (encoding === undefined) return decodeTextFile(bytes);
  } catch (error) {
    if (!(error instanceof TextError)) throwUsageError(`Can't read ${path}: ${getErrorMessage(error)}.`);
    throwUsageError(`${path}:${error.line}: ${error.message}, or name its "encoding", such as windows-1252.`);
  }
  const text =
    decodeLosslessly(bytes, encoding.toLowerCase()) ?? throwUsageError(`${path} can't be read as ${encoding}.`);
  return text.value.replace(/^\ufeff/, '');
}
