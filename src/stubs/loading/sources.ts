import { existsSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { globSync, isDynamicPattern } from 'tinyglobby';
import { UsageError } from '../../exchange/errors.js';
import {
  isArray,
  isJsonObject,
  toArray,
  mapValues,
  type JsonObject,
  stringifyJson,
} from '../../exchange/json-values.js';
import { validateInput } from '../../input/schema-validation.js';
import { type Environment, expandVariables } from '../../input/environment.js';
import { type KeyPath, addSourceLocations, throwUsageError, withKeyPath } from '../../input/validation-error.js';
import { getFileFingerprint } from '../../input/watching/file-poller.js';
import { readYamlFile, type SourceDocument } from '../../input/yaml-file.js';
import { type StubFile, stubFileSchema } from '../language/stub-schema.js';

/** An unvalidated document of stub keys, with the directory against which its relative paths are resolved. */
export interface StubSource extends SourceDocument {
  readonly directory: string;
}

export interface StubDocument extends StubSource {
  readonly value: JsonObject;
  readonly spec: StubFile;
}

/** The files and `include` globs to watch for changes to the stubs. */
export interface WatchList {
  readonly files: Set<string>;
  readonly patterns: { pattern: string; directory: string }[];
}

const findMatchingFiles = ({ pattern, directory }: WatchList['patterns'][number]): string[] =>
  globSync(pattern, { cwd: directory, ignore: ['**/node_modules/**'] })
    .sort()
    .map((name) => join(directory, name));

export const getWatchListFingerprint = ({ files, patterns }: WatchList): string =>
  [...[...files].map(getFileFingerprint), ...patterns.flatMap(findMatchingFiles)].join('\n');

/** Returns the message of a `UsageError`, with source locations added. Rethrows any other error. */
export function formatValidationError(error: unknown, locate: SourceDocument['locate']): string {
  const locatedError = addSourceLocations(error, locate);
  if (!(locatedError instanceof UsageError)) throw locatedError;
  return locatedError.message;
}

/**
 * Validates `sources` and the files that they include. A document precedes its includes in the result.
 *
 * @param watchList receives every included file and glob, even if validation fails
 * @param selectKeys filters each document before validation
 */
export function readDocuments(
  sources: readonly StubSource[],
  environment: Environment,
  watchList: WatchList,
  selectKeys = (value: JsonObject): JsonObject => value,
): StubDocument[] {
  const documents: StubDocument[] = [];
  const errors: string[] = [];
  const collectErrors = (action: () => void, locate: SourceDocument['locate']): void => {
    try {
      action();
    } catch (error) {
      errors.push(formatValidationError(error, locate));
    }
  };
  const includeFile = (file: string): void => {
    if ([...watchList.files].some((watchedFile) => resolve(watchedFile) === resolve(file))) return;
    watchList.files.add(file);
    const name = relative('.', file);
    collectErrors(
      () => readYamlFile(name).forEach((document) => addSource({ ...document, directory: dirname(name) })),
      () => name,
    );
  };
  const includePattern = (pattern: string, directory: string): void => {
    if (isDynamicPattern(pattern)) {
      watchList.patterns.push({ pattern, directory });
      for (const file of findMatchingFiles({ pattern, directory })) includeFile(file);
      return;
    }
    const file = resolve(directory, pattern);
    if (!existsSync(file)) {
      // Creating the missing file must trigger a reload.
      watchList.files.add(file);
      withKeyPath('include', () => throwUsageError(`there is no file ${pattern}`));
    }
    includeFile(file);
  };
  const addSource = (source: StubSource): void => {
    // A top-level list is shorthand for `{ stubs: [...] }`.
    const isStubList = isArray(source.value);
    const locate = (path: KeyPath): string => source.locate(isStubList ? path.slice(1) : path);
    collectErrors(() => {
      const rawValue = isStubList ? { stubs: source.value } : (source.value ?? {});
      const value = isJsonObject(rawValue)
        ? selectKeys(Object.fromEntries(Object.entries(rawValue).filter(([, member]) => member !== null)))
        : rawValue;
      const hasVariables = stringifyJson(value).includes('${');
      const spec = validateInput(stubFileSchema, hasVariables ? expandEnvironment(value, environment) : value);
      documents.push({ ...source, locate, value: value as JsonObject, spec });
      for (const pattern of toArray(spec.include)) includePattern(pattern, source.directory);
    }, locate);
  };
  sources.forEach(addSource);
  return errors.length > 0 ? throwUsageError(errors.join('\n')) : documents;
}

/** Expands `${NAME}` recursively. Unlike elsewhere in the configuration, `null` is kept: in a stub it is a value. */
function expandEnvironment(value: unknown, environment: Environment): unknown {
  if (typeof value === 'string' && value.includes('${')) {
    const { text, unsetVariable } = expandVariables(value, environment);
    return unsetVariable
      ? throwUsageError(
          `it needs the variable ${unsetVariable}, which is not set. For the text itself, write $\${${unsetVariable}}.`,
        )
      : text;
  }
  if (isArray(value)) return value.map((item, i) => withKeyPath(i, () => expandEnvironment(item, environment)));
  return isJsonObject(value)
    ? mapValues(value, (item, key) => withKeyPath(key, () => expandEnvironment(item, environment)))
    : value;
}
