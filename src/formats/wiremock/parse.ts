import { isJsonObject, parseJsonWithLiterals } from '../../exchange/json-values.js';
import { coerceObject } from '../imported-exchange.js';
import { type FormatParser, formatEntryLabel, type ImportEntry } from '../import-file.js';
import { Mapping } from './mapping.js';

/** Parses a WireMock file, which contains one mapping or a `mappings` array. */
export const parseWireMock: FormatParser = (parsedData, path, text) => {
  const isSingleMapping = Boolean(parsedData.request && parsedData.response);
  if (!isSingleMapping && !Array.isArray(parsedData.mappings)) return undefined;
  // `JSON.parse` rounds long integers and reformats numbers, so `text` is parsed again to preserve them.
  const losslessData = parseJsonWithLiterals(text);
  const data = isJsonObject(losslessData) ? losslessData : parsedData;
  const mappings = (Array.isArray(data.mappings) ? data.mappings : [data]).map(
    (definition) => new Mapping(coerceObject(definition), path),
  );
  return {
    entries: mappings.map((mapping, index): ImportEntry => ({
      label: formatEntryLabel(index, mapping.requestPattern.method, mapping.url),
      mapping,
      toExchange() {
        mapping.assertSupported();
        return { request: mapping.toRequest(), response: mapping.toResponse(), recordedAt: undefined };
      },
    })),
  };
};
