import { statSync } from 'node:fs';
import type * as JsYaml from 'js-yaml';
import { lazyRequire } from '../../exchange/caching/lazy.js';
import { toNumber, parseJsonValue } from '../../exchange/json-values.js';
import { type KeyPath, formatKeyPath, throwUsageError } from '../../input/validation-error.js';
import { readTextFile } from '../../input/text-file.js';
import { parseYaml, readYamlFile, type SourceDocument } from '../../input/yaml-file.js';

// Descriptions can be megabytes long. js-yaml parses several times as fast as `yaml`, which tracks line numbers.
const jsYaml = lazyRequire<typeof JsYaml>('js-yaml');

/** One file of a description. Line numbers are computed only when an error is reported. */
export class SourceFile {
  readonly value: unknown;
  readonly #fingerprint: string;
  #locate: SourceDocument['locate'] | undefined;

  constructor(readonly path: string) {
    this.#fingerprint = getFingerprint(path);
    const text = readTextFile(path);
    this.value = tryParseFast(text) ?? parseYaml(text, path)[0]?.value;
  }

  get isUnchanged(): boolean {
    return getFingerprint(this.path) === this.#fingerprint;
  }

  /** Prefixes `message` with the file, line and key path of the value at `keys`. */
  formatMessage(keys: KeyPath, message: string): string {
    this.#locate ??= readYamlFile(this.path)[0]?.locate;
    const location = this.#locate?.(keys) ?? this.path;
    return `${location}: ${keys.length > 0 ? `${formatKeyPath(keys)}: ` : ''}${message}`;
  }

  reject(keys: KeyPath, message: string): never {
    return throwUsageError(this.formatMessage(keys, message));
  }
}

function getFingerprint(path: string): string {
  try {
    const { ctimeMs, size, ino } = statSync(path);
    return `${ctimeMs} ${size} ${ino}`;
  } catch {
    return '';
  }
}

/** Parses JSON or YAML, preserving long integers. Returns `undefined` on a syntax error, which `parseYaml` reports. */
function tryParseFast(text: string): unknown {
  try {
    if (/^\s*\{/.test(text)) return /\d{16}/.test(text) ? parseJsonValue(text) : JSON.parse(text);
    const { load, CORE_SCHEMA, mergeTag, intCoreTag } = jsYaml();
    const integerTag: JsYaml.ScalarTagDefinition = {
      ...intCoreTag,
      resolve: (source, ...args) =>
        /^-?\d{16,}$/.test(source) ? toNumber(source) : intCoreTag.resolve(source, ...args),
    };
    return load(text, { schema: CORE_SCHEMA.withTags(mergeTag, integerTag) });
  } catch {
    return undefined;
  }
}
