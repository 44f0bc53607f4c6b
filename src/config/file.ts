import { existsSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { UsageError } from '../exchange/errors.js';
import { Route } from '../exchange/routing/route.js';
import { isJsonObject } from '../exchange/json-values.js';
import { type Environment, expandVariables } from '../input/environment.js';
import { type KeyPath, formatKeyPath } from '../input/validation-error.js';
import { readYamlFile, type SourceDocument } from '../input/yaml-file.js';
import { isStubKey } from '../stubs/language/config-keys.js';
import type { ConfigFileLocation } from './discovery.js';
import { validateConfig, type Config } from './schema.js';

const PATH_KEYS = ['dir', 'hooks', 'upstreamCa', 'upstreamCert', 'upstreamKey'] as const;

interface ConfigFile {
  readonly config: Config;
  /** The keys that apply to this run, before variable expansion and validation. */
  readonly document: SourceDocument;
  /** All the keys of the file. Differs from `document` if only the redaction keys apply. */
  readonly fullDocument: SourceDocument;
}

/**
 * Reads and validates a configuration file. Relative paths in it are resolved against the file's directory.
 *
 * @param isKeyRequired whether this run uses the key at `path`; an unused key may reference an unset variable
 */
export function readConfigFile(
  { path: file, isRedactionOnly }: ConfigFileLocation,
  environment: Environment,
  isKeyRequired: (path: KeyPath) => boolean,
): ConfigFile {
  if (!existsSync(file)) throw new UsageError(`Can't read ${file}: there is no such file. Check --config.`);
  const [document = { value: {}, locate: () => file }, extraDocument] = readYamlFile(file);
  if (extraDocument)
    throw new UsageError(
      `${extraDocument.locate([])}: there can be one document only. Put more in a file under "include".`,
    );
  const { locate } = document;
  const rootValue = isRedactionOnly ? pickRedactionKeys(document.value) : document.value;

  const expandValue = (value: unknown, path: KeyPath): unknown => {
    // Variables in stubs are expanded only when the stubs are loaded.
    if (path.length === 1 && isStubKey(String(path[0]))) return value;
    if (typeof value === 'string') {
      const { text, unsetVariable } = expandVariables(value, environment);
      if (unsetVariable && isKeyRequired(path))
        throw new UsageError(
          `${locate(path)}: ${formatKeyPath(path)} needs the variable ${unsetVariable}, which is not set.`,
        );
      return unsetVariable ? undefined : text;
    }
    if (Array.isArray(value))
      return value.map((item, i) => expandValue(item, [...path, i])).filter((item) => item !== undefined);
    if (typeof value !== 'object' || value === null) return value;
    // A key whose value is null, as when its children are commented out, is treated as absent.
    const entries = Object.entries(value).map(([key, item]) => [key, expandValue(item, [...path, key]) ?? undefined]);
    return Object.fromEntries(entries.filter(([, item]) => item !== undefined));
  };

  const config = validateConfig(expandValue(rootValue ?? {}, []), locate);
  if (isRedactionOnly) return { config, document: { value: rootValue, locate }, fullDocument: document };
  const resolvePath = (path: string): string => (isAbsolute(path) ? path : join(dirname(file), path));
  config.dir ??= 'recordings';
  for (const key of PATH_KEYS) config[key] &&= resolvePath(config[key]);
  return {
    config: { ...config, protos: config.protos?.map(resolvePath), protoPaths: config.protoPaths?.map(resolvePath) },
    document,
    fullDocument: document,
  };
}

/** Picks the `redact` lists, and the keys that determine what they select: `namespaces` and `operationName`. */
export function pickRedactionKeys(value: unknown): unknown {
  if (!isJsonObject(value)) return {};
  const { redact, namespaces, operationName } = value;
  const operations = Object.entries(isJsonObject(value.operations) ? value.operations : {}).flatMap(
    ([pattern, rules]) => (isJsonObject(rules) && rules.redact ? [[pattern, { redact: rules.redact }] as const] : []),
  );
  const hasNamedOperation = operations.some(([pattern]) => !Route.isRoute(pattern));
  return {
    redact,
    namespaces,
    operationName: hasNamedOperation ? operationName : undefined,
    operations: operations.length > 0 ? Object.fromEntries(operations) : undefined,
  };
}
