import { isJsonObject, toArray, type JsonObject } from '../../exchange/json-values.js';
import type { Environment } from '../../input/environment.js';
import { addSourceLocations, mapWithKeyPath, withKeyPath } from '../../input/validation-error.js';
import { FileResolver } from '../language/file-resolver.js';
import { readDocuments, type StubDocument, type StubSource } from '../loading/sources.js';
import type { OpenApiService } from './openapi-service.js';

/** The OpenAPI services of a configuration, and the documents that the configuration consists of. */
export interface ConfiguredServices {
  readonly services: readonly OpenApiService[];
  readonly documents: readonly StubDocument[];
  readonly files: FileResolver;
}

/**
 * Loads the OpenAPI descriptions for a command that serves no stubs. Only `include` and `openapi` are read from each
 * document, so the environment variables and databases that stubs use need not be available.
 *
 * @param pickExtraKeys returns any other keys to read from a document
 */
export async function loadConfiguredServices(
  sources: readonly StubSource[],
  environment: Environment,
  pickExtraKeys?: (value: JsonObject) => JsonObject,
): Promise<ConfiguredServices> {
  const files = new FileResolver({
    rootDirectory: sources.at(-1)?.directory ?? '.',
    watchedPaths: new Set(),
    restrictedPaths: new Set(),
  });
  const pickKeys = (value: JsonObject): JsonObject => ({
    include: value.include,
    openapi: value.openapi,
    ...pickExtraKeys?.(value),
  });
  let documents: StubDocument[] = [];
  try {
    documents = readDocuments(sources, environment, { files: new Set(), patterns: [] }, pickKeys);
  } catch (error) {
    // Without an `openapi` key, an invalid stub file must fail only the commands that serve stubs.
    if (sources.some(({ value }) => isJsonObject(value) && 'openapi' in value)) throw error;
  }
  if (documents.every(({ spec }) => toArray(spec.openapi).length === 0)) return { services: [], documents, files };

  const { OpenApiService } = await import('./openapi-service.js');
  const services = documents.flatMap(({ spec, directory, locate }) => {
    try {
      return withKeyPath('openapi', () =>
        mapWithKeyPath(
          spec.openapi,
          (serviceSpec) => new OpenApiService(serviceSpec, files.withBaseDirectory(directory)),
        ),
      );
    } catch (error) {
      throw addSourceLocations(error, locate);
    }
  });
  return { services, documents, files };
}
