import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { parse, type ScalarTag, type SchemaOptions } from 'yaml';
import { decodeTextFile } from '../exchange/encoding/charset.js';
import { getErrorMessage, UsageError } from '../exchange/errors.js';
import { coerceObject } from './imported-exchange.js';
import type { FormatParser, ImportFile } from './import-file.js';
import { parseHar } from './har.js';
import { parseVcr } from './vcr.js';
import { parseWireMock } from './wiremock/parse.js';
import { parseSample } from './xslt-import.js';

const FORMAT_PARSERS: readonly FormatParser[] = [parseHar, parseVcr, parseWireMock];
/** Ruby writes `!binary` in place of the standard YAML tag `!!binary`. */
const RUBY_BINARY_TAG: ScalarTag = { tag: '!binary', resolve: (text) => Buffer.from(text, 'base64') };

/**
 * Expands each directory in `paths` to its files with a supported extension, recursively. Skips WireMock's `__files`.
 */
export function listImportFiles(paths: readonly string[]): string[] {
  return paths.flatMap((path) => {
    const stats = statSync(path, { throwIfNoEntry: false });
    if (!stats) throw new UsageError(`There is no file or directory ${path}.`);
    if (!stats.isDirectory()) return path;
    const names = readdirSync(path, { recursive: true, encoding: 'utf8' }).sort();
    return names
      .filter((name) => /\.(har|json|ya?ml|output|xslt?)$/i.test(name) && !name.includes('__files'))
      .map((name) => join(path, name));
  });
}

/** Detects the format of the file at `path` and parses it. Throws if the format is not supported. */
export function readImportFile(path: string): ImportFile {
  const text = decodeTextFile(readFileSync(path));
  const sample = parseSample(text, path);
  if (sample) return sample;
  const data = coerceObject(parseData(text));
  for (const parseFormat of FORMAT_PARSERS) {
    const file = parseFormat(data, path, text);
    if (file) return file;
  }
  throw new Error('it is not HAR, a VCR or vcrpy cassette, a WireMock mapping or a ws-recorder sample');
}

function parseData(text: string): unknown {
  // A VCR cassette is YAML 1.1, where an unquoted `12e4` or `0o17` is a string. It needs no typed scalars, so the
  // failsafe schema preserves each one as written.
  const isCassette = /^(http_)?interactions:/m.test(text);
  const schemaOptions: SchemaOptions = isCassette
    ? { schema: 'failsafe', customTags: ['null', 'binary', RUBY_BINARY_TAG] }
    : { customTags: [RUBY_BINARY_TAG] };
  try {
    return /^\s*[[{]/.test(text)
      ? JSON.parse(text)
      : parse(text, { ...schemaOptions, logLevel: 'error', maxAliasCount: 10_000, prettyErrors: false });
  } catch (error) {
    // Report only the position: the parser's message may quote file content, including secrets.
    const position = / at position \d+/.exec(getErrorMessage(error))?.[0] ?? '';
    throw new Error(`it is neither valid JSON nor YAML${position}`, { cause: error });
  }
}
