import type { OperationLists } from '../matching/miss/operations-yaml.js';
import { type ImportedExchange, type UntypedObject, coerceObject, coerceString } from './imported-exchange.js';
import type { Mapping } from './wiremock/mapping.js';

/** One entry of an imported file. */
export interface ImportEntry {
  readonly label: string;
  /** The entry's WireMock mapping, which `classifyMappings` classifies together with the other mappings. */
  readonly mapping?: Mapping;
  /** Throws an error that states the reason if the entry can't be imported. */
  toExchange(): ImportedExchange;
}

export interface ImportFile {
  readonly entries: readonly ImportEntry[];
  /** The operation settings that `wsrec.yaml` needs for the entries to match. */
  readonly operations?: OperationLists;
}

/** Parses one tool's JSON or YAML. Returns `undefined` if `data` is in a different format. */
export type FormatParser = (data: UntypedObject, path: string, text: string) => ImportFile | undefined;

const MAX_LABEL_URL_LENGTH = 100;

/** Formats an entry's label. It omits the query, fragment and user info of `url`, which may contain secrets. */
export function formatEntryLabel(index: number, method: unknown, url: unknown): string {
  const safeUrl = coerceString(url)
    .replace(/[?#].*/s, '')
    .replace(/\/\/[^/]*@/, '//');
  return `entry ${index + 1}, ${coerceString(method).toUpperCase()} ${safeUrl.slice(0, MAX_LABEL_URL_LENGTH)}`;
}

/**
 * Converts an array of exchanges, each with its URL in `request[urlKey]`. Returns `undefined` if `list` is not an
 * array.
 */
export function toImportFile(
  list: unknown,
  urlKey: string,
  parseEntry: (entry: UntypedObject) => ImportedExchange,
): ImportFile | undefined {
  if (!Array.isArray(list)) return undefined;
  const entries = list.map(coerceObject).map((entry, index): ImportEntry => {
    const { method, [urlKey]: url } = coerceObject(entry.request);
    return { label: formatEntryLabel(index, method, url), toExchange: () => parseEntry(entry) };
  });
  return { entries };
}
