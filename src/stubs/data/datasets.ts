import { isArray, isJsonObject, toText, type JsonObject } from '../../exchange/json-values.js';
import { throwUsageError, withKeyPath } from '../../input/validation-error.js';
import type { CompileContext } from '../language/compile-context.js';
import { getExclusiveKey } from '../responses/content.js';
import type { DatasetSpec, ExhaustionPolicy } from '../language/stub-schema.js';
import { compileJson, isStatic } from '../templates/json.js';
import type { Renderer } from '../templates/scope.js';
import { type ColumnFinder, createColumnFinder } from './columns.js';
import { readDataSource } from './tables.js';
import { compileExtractor } from './variables.js';

export interface DatasetRow {
  readonly renderValues: Renderer<unknown>;
  readonly tags: readonly string[];
}

export interface Dataset {
  readonly rows: readonly DatasetRow[];
  readonly columns: readonly string[];
  readonly findColumn: ColumnFinder;
  readonly isRandom: boolean;
  readonly hasTags: boolean;
  readonly hasTemplates: boolean;
  readonly exhaustionPolicy: ExhaustionPolicy;
}

function normalizeDatasetSpec(input: DatasetSpec): Exclude<DatasetSpec, string | unknown[]> {
  if (typeof input === 'string') return { file: input };
  return Array.isArray(input) ? { rows: input } : input;
}

export async function loadDataset(input: DatasetSpec, context: CompileContext): Promise<Dataset> {
  const spec = normalizeDatasetSpec(input);
  const kind = getExclusiveKey(spec, ['rows', 'file', 'sql']) ?? throwUsageError('specify "rows", "file" or "sql"');
  if (kind === 'sql' && !context.environment) throwUsageError("a runtime stub can't run SQL");
  const data = spec.rows ?? compileExtractor(spec, context)({ value: await readDataSource(spec, context) });
  if (!isArray(data) && !spec.select) throwUsageError('its source holds no list of rows. Pick one with "select"');
  const rows = isArray(data) ? data : [data];
  if (!rows.every(isJsonObject)) throwUsageError('each row must be an object');
  if (rows.length === 0) throwUsageError('it has no rows');

  const columns = [...new Set(rows.flatMap((row) => Object.keys(row)))];
  const findColumn = createColumnFinder(columns);
  const tagColumn =
    spec.tagsFrom && (findColumn(spec.tagsFrom) ?? throwUsageError(`it has no column "${spec.tagsFrom}"`));
  const getRowTags = (row: JsonObject): string[] =>
    tagColumn
      ? [row[tagColumn]]
          .flat()
          .flatMap((tags) => toText(tags).split(/[\s,]+/))
          .filter(Boolean)
      : [];
  return {
    // Only inline rows are templates. Rows from a file or a database are literal data.
    rows: rows.map((row, i) => ({
      tags: getRowTags(row),
      renderValues: spec.rows ? withKeyPath(['rows', i], () => compileJson(row, context)) : () => row,
    })),
    columns,
    findColumn,
    isRandom: spec.order === 'random',
    hasTags: !!tagColumn,
    hasTemplates: !isStatic(spec.rows),
    exhaustionPolicy: spec.then ?? 'loop',
  };
}
