import { toNumber, toText, type JsonObject } from '../../exchange/json-values.js';

/** Resolves `name` to a column: the exact match, or else the only case-insensitive match. */
export type ColumnFinder = (name: string) => string | undefined;

export function createColumnFinder(columns: readonly string[]): ColumnFinder {
  const exactNames = new Set(columns);
  const columnsByLowerCase = new Map<string, string | undefined>();
  for (const column of columns) {
    const key = column.toLowerCase();
    const isAmbiguous = columnsByLowerCase.has(key);
    columnsByLowerCase.set(key, isAmbiguous ? undefined : column);
  }
  return (name) => (exactNames.has(name) ? name : columnsByLowerCase.get(name.toLowerCase()));
}

/** Wraps `row` so that property reads go through `findColumn`. Enumeration still yields the original column names. */
export function toCaseInsensitiveRow(row: JsonObject, findColumn: ColumnFinder): JsonObject {
  const resolveKey = (key: string | symbol): string | symbol =>
    typeof key === 'string' ? (findColumn(key) ?? key) : key;
  return new Proxy(row, {
    get: (_, key): unknown => Reflect.get(row, resolveKey(key)),
    getOwnPropertyDescriptor: (_, key) => Reflect.getOwnPropertyDescriptor(row, resolveKey(key)),
  });
}

const isBlank = (cell: unknown): boolean => /^-?$/.test(toText(cell));
const isNumber = (cell: unknown): boolean => toNumber(toText(cell).replace(/(?<=\d)[,' ](?=\d)/g, '')) !== undefined;
const isBracketed = (cell: unknown): boolean => /^[[(].*[\])]$/.test(toText(cell));

/** Heuristic for a row of units: the first row has text above numeric columns, and doesn't resemble a data row. */
export function startsWithUnits([firstRow = [], ...otherRows]: readonly (readonly unknown[])[]): boolean {
  const isNumeric = (column: number): boolean =>
    otherRows.some((row) => isNumber(row[column])) &&
    otherRows.every((row) => isBlank(row[column]) || isNumber(row[column]));
  if (firstRow.some(isNumber)) return false;
  const units = firstRow.filter((cell, column) => !isBlank(cell) && isNumeric(column));
  const labels = firstRow.filter((cell, column) => !isBlank(cell) && !isNumeric(column));
  return units.length > 0 && (labels.length === 0 || units.some(isBracketed) || new Set(units).size > 1);
}
