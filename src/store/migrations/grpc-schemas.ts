import type { FileDescriptor } from '../../exchange/protobuf/descriptor-json.js';
import { indexMethods, linkDescriptors, type Method } from '../../exchange/protobuf/descriptors.js';
import {
  getDescriptorPath,
  listSavedServices,
  parseMethodPath,
  readDescriptorFile,
} from '../files/descriptor-files.js';
import type { Directory } from '../files/directory.js';

export interface MethodVersions {
  readonly current: Method;
  /** The method as linked from unnormalized descriptors, in which a map's entry type can shadow another type. */
  readonly format1: Method;
}

type MethodTable = ReadonlyMap<string, MethodVersions>;

const NO_METHODS: MethodTable = new Map();

function buildMethodTable(files: readonly FileDescriptor[]): MethodTable {
  const format1Methods = linkDescriptors(files);
  return new Map(
    [...indexMethods(files)].map(([path, current]) => [
      path,
      { current, format1: format1Methods.get(path) ?? current },
    ]),
  );
}

/** The gRPC schemas that are available without an upstream: the configured one, and then the saved ones. */
export class GrpcSchemas {
  #configuredMethods: MethodTable | undefined;
  readonly #savedMethods = new Map<string, { readonly fingerprint: string; readonly methods: MethodTable }>();

  constructor(
    private readonly directory: Directory,
    private readonly configuredFiles: readonly FileDescriptor[] = [],
  ) {}

  /** Returns a text that changes with any schema, since the leaf of a converted request depends on its schema. */
  computeFingerprint(): string {
    const { directory } = this;
    const fingerprints = listSavedServices(directory).map((name) => directory.getFingerprint(getDescriptorPath(name)));
    return JSON.stringify([this.configuredFiles, fingerprints]);
  }

  findMethod(requestPath: string): MethodVersions | undefined {
    const name = parseMethodPath(requestPath);
    if (!name) return undefined;
    this.#configuredMethods ??= buildMethodTable(this.configuredFiles);
    return this.#configuredMethods.get(name.methodPath) ?? this.#loadSavedMethods(name.service).get(name.methodPath);
  }

  #loadSavedMethods(service: string): MethodTable {
    const fingerprint = this.directory.getFingerprint(getDescriptorPath(service));
    if (!fingerprint) return NO_METHODS;
    const cachedTable = this.#savedMethods.get(service);
    if (cachedTable?.fingerprint === fingerprint) return cachedTable.methods;
    let methods = NO_METHODS;
    try {
      methods = buildMethodTable(readDescriptorFile(this.directory, service));
    } catch {
      // The first call to the service reports the broken file.
    }
    this.#savedMethods.set(service, { fingerprint, methods });
    return methods;
  }
}
