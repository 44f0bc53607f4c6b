import { extname } from 'node:path';
import { getErrorMessage } from '../../exchange/errors.js';
import { toText, type JsonObject } from '../../exchange/json-values.js';
import { throwUsageError } from '../../input/validation-error.js';
import { readTextFile } from '../../input/text-file.js';
import type { CompileContext } from '../language/compile-context.js';
import { readDataFile } from '../language/file-resolver.js';
import type { TableSpec } from '../language/stub-schema.js';
import { startsWithUnits } from './columns.js';
import { toCellValue, runQuery } from './sql.js';

type TableReader = (path: string, spec: TableSpec, warn: CompileContext['warn']) => unknown;

const readCsvTable: TableReader = async (path, spec, warn) =>
  toRows((await import('./csv.js')).readCsv(path, spec), path, spec, warn);

const readExcelTable: TableReader = async (path, spec, warn) => {
  const { readSheet } = await import('read-excel-file/node');
  const cells = await readSheet(path, spec.sheet).catch((error: unknown) =>
    throwUsageError(`Can't read ${path}: ${getErrorMessage(error)}.`),
  );
  return toRows(
    cells.map((row) => row.map(toCellValue)),
    path,
    spec,
    warn,
  );
};

/** A file with any other extension is read as text. */
const READERS_BY_EXTENSION: Partial<Record<string, TableReader>> = {
  csv: readCsvTable,
  tsv: readCsvTable,
  xlsx: readExcelTable,
  xls: (path) => throwUsageError(`${path} is in Excel's old format. Save it as .xlsx or .csv.`),
  json: readDataFile,
  yaml: readDataFile,
  yml: readDataFile,
};

/** Reads the file or runs the query in `spec`. Returns a list of rows, a JSON or YAML value, or text. */
export async function readDataSource(spec: TableSpec, context: CompileContext): Promise<unknown> {
  const { file, sql, database } = spec;
  if (file === undefined)
    return runQuery(
      database ?? throwUsageError('"sql" needs a "database"'),
      sql ?? throwUsageError('"database" needs "sql"'),
      context,
    );
  const path = context.files.resolveAndTrack(file);
  const reader = spec.delimiter ? readCsvTable : READERS_BY_EXTENSION[extname(path).slice(1).toLowerCase()];
  return reader ? await reader(path, spec, context.warn) : readTextFile(path).replace(/\r?\n$/, '');
}

/** Converts a grid of cells to row objects. Unless `columns` is set, the first remaining row is the header. */
function toRows(
  cells: readonly (readonly unknown[])[],
  path: string,
  { skipRows = 0, columns }: TableSpec,
  warn: CompileContext['warn'],
): JsonObject[] {
  const isBlank = (cell: unknown): boolean => toText(cell) === '';
  const lines = cells
    .map((row, i) => ({ row, rowNumber: i + 1 }))
    .filter(({ row, rowNumber }) => rowNumber > skipRows && !row.every(isBlank));
  const names = columns ?? lines.shift()?.row.map((cell) => toText(cell).trim()) ?? [];
  const duplicateName = names.find((name, i) => name && names.indexOf(name) < i);
  if (duplicateName) throwUsageError(`${path} has two columns named "${duplicateName}".`);
  const rows = lines.map(({ row, rowNumber }) => {
    if (!row.slice(names.length).every(isBlank))
      throwUsageError(
        `${path}: row ${rowNumber} has more cells than there are columns. Put quotes around a cell that holds the delimiter, or set "skipRows" if the names are further down.`,
      );
    // The first column may be unnamed, as the index column of an exported data frame is.
    const unnamedIndex = columns ? -1 : names.findIndex((name, i) => i > 0 && !name && !isBlank(row[i]));
    if (unnamedIndex >= 0)
      throwUsageError(
        `${path}: column ${unnamedIndex + 1} has no name. Give it one, or set "skipRows" if the names are further down.`,
      );
    return Object.fromEntries(names.flatMap((name, i) => (name ? [[name, row[i] ?? '']] : [])));
  });
  const [firstLine] = lines;
  if (firstLine && !columns && startsWithUnits(lines.map(({ row }) => row)))
    warn(
      `${path}: row ${firstLine.rowNumber} looks like units, and is served as data. Delete it, or set "skipRows: ${firstLine.rowNumber}" and name the "columns".`,
    );
  return rows;
}
