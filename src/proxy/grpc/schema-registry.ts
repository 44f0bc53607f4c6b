import type { Pipeline } from '../../pipeline/pipeline.js';
import { ExchangeError, getErrorMessage } from '../../exchange/errors.js';
import { SAVE_FAILED } from '../../context/outcome.js';
import {
  getDescriptorPath,
  listSavedServices,
  parseMethodPath,
  readDescriptorFile,
  writeDescriptorFile,
} from '../../store/files/descriptor-files.js';
import type { Directory } from '../../store/files/directory.js';
import { type Method, indexMethods } from '../../exchange/protobuf/descriptors.js';
import type { FileDescriptor } from '../../exchange/protobuf/descriptor-json.js';

/** Fetches schemas from the upstream while calls are being recorded. */
export interface SchemaSource {
  readonly fetchDescriptors: (service: string) => Promise<FileDescriptor[]>;
  /** Whether to fetch a schema even if one is already saved. */
  readonly shouldRefresh: boolean;
}

/**
 * Resolves gRPC schemas from `--proto`, from the descriptors saved with the recordings, or through upstream reflection.
 */
export class SchemaRegistry {
  readonly #configuredMethods: Map<string, Method>;
  readonly #methodsByService = new Map<string, Promise<Map<string, Method>>>();

  constructor(
    private readonly configuredFiles: readonly FileDescriptor[],
    private readonly pipeline: Pick<Pipeline, 'store' | 'observer'>,
  ) {
    this.#configuredMethods = indexMethods(configuredFiles);
  }

  get #directory(): Directory | undefined {
    return this.pipeline.store?.directory;
  }

  /**
   * @param path the request path, which ends in the service and method, as in `/prefix/shop.Orders/Get`
   * @param source if present, a missing schema is fetched from it, and the schema in use is saved
   */
  async resolveMethod(path: string, source?: SchemaSource): Promise<Method | undefined> {
    const name = parseMethodPath(path);
    if (!name) return undefined;
    const { methodPath, service } = name;
    // Lookups with a `source` are cached separately: after a mode change, a replayed service may still need its schema
    // fetched.
    const key = source ? `+${service}` : service;
    if (source) this.#methodsByService.delete(service);
    let methods = this.#methodsByService.get(key);
    if (!methods) {
      methods = this.#loadMethods(service, source);
      this.#methodsByService.set(key, methods);
    }
    return (await methods).get(methodPath);
  }

  /** Returns the files of the `--proto` schema and of every saved schema, without contacting an upstream. */
  loadAllSchemas(): (readonly FileDescriptor[])[] {
    const services = this.#directory ? listSavedServices(this.#directory) : [];
    return [this.configuredFiles, ...services.map((service) => this.#readDescriptors(service))];
  }

  async #loadMethods(service: string, source: SchemaSource | undefined): Promise<Map<string, Method>> {
    const isConfigured = [...this.#configuredMethods.keys()].some((path) => path.startsWith(`/${service}/`));
    const savedFiles = this.#readDescriptors(service);
    let files = isConfigured ? this.configuredFiles : savedFiles;
    if (source && !isConfigured && (savedFiles.length === 0 || source.shouldRefresh)) {
      const fetchedFiles = await source.fetchDescriptors(service).catch(() => []);
      if (fetchedFiles.length > 0) files = fetchedFiles;
    }
    if (source && JSON.stringify(files) !== JSON.stringify(savedFiles)) this.#saveDescriptors(service, files);
    return indexMethods(files);
  }

  #saveDescriptors(service: string, files: readonly FileDescriptor[]): void {
    try {
      if (this.#directory) writeDescriptorFile(this.#directory, service, files);
    } catch (error) {
      throw new ExchangeError(500, SAVE_FAILED, `Could not save the schema of ${service}: ${getErrorMessage(error)}.`);
    }
  }

  #readDescriptors(service: string): FileDescriptor[] {
    const name = getDescriptorPath(service);
    if (!this.#directory?.getFingerprint(name)) return [];
    try {
      const files = readDescriptorFile(this.#directory, service);
      // Throws if the descriptors are invalid.
      indexMethods(files);
      return files;
    } catch (error) {
      this.pipeline.observer.onError(
        `${this.#directory.formatPath(name)}: ${getErrorMessage(error)}. Restore it from git, or delete it and record again.`,
      );
      return [];
    }
  }
}
