import type { Method } from '../../exchange/protobuf/descriptors.js';
import { isJsonObject, unwrapNumberLiterals, type JsonObject } from '../../exchange/json-values.js';
import { type KeyPath, ValidationError, throwUsageError, withKeyPath } from '../../input/validation-error.js';
import { formatSuggestion } from '../../input/value-parsers.js';
import type { AuthGuard } from '../conditions/auth.js';
import type { CompileContext } from '../language/compile-context.js';
import { type Dataset, loadDataset } from '../data/datasets.js';
import type { FileResolver } from '../language/file-resolver.js';
import type { StubSpec } from '../language/stub-schema.js';
import { SCHEMA_KINDS } from '../services/schema-kinds.js';
import type { ServiceSchema } from '../services/service-schema.js';
import { type StubOrigin, getResponseKeyPath, Stub } from '../stub.js';
import type { StubIndex } from '../lookup/stub-index.js';
import { isTemplate } from '../templates/template.js';

/** The shared definitions that stubs can refer to. */
export interface StubResources {
  readonly datasets: ReadonlyMap<string, Dataset>;
  readonly schemas: readonly ServiceSchema[];
  /** The gRPC methods in `protos`, by path. */
  readonly methods: ReadonlyMap<string, Method>;
}

/** Everything loaded from the configuration and its includes. A successful reload replaces the entire set. */
export interface StubSet extends StubResources {
  readonly index: StubIndex;
  readonly files: FileResolver;
  readonly seed: string | undefined;
  /** The initial active tags. */
  readonly tags: readonly string[];
  readonly guard: AuthGuard | undefined;
  readonly requiresClientCertificate: boolean;
  /** The variables and datasets visible to runtime stubs. */
  readonly publicData: { readonly vars: JsonObject; readonly datasets: ReadonlyMap<string, Dataset> };
}

/** Compiles a stub, and validates it against the service schemas and gRPC methods that it refers to. */
export async function compileStub(
  spec: StubSpec,
  origin: StubOrigin,
  resources: StubResources,
  context: CompileContext,
): Promise<Stub> {
  const dataset = spec.dataset === undefined ? undefined : await resolveDataset(spec.dataset, resources, context);
  const stub = new Stub(spec, origin, dataset, context);
  for (const kind of Object.values(SCHEMA_KINDS)) kind.validateStub?.(stub, resources.schemas);
  if (resources.methods.size > 0) await validateGrpcMessages(stub, resources);
  return stub;
}

/** A string `spec` is the name of a shared dataset or, if there is none and it contains a dot, a file name. */
async function resolveDataset(
  spec: NonNullable<StubSpec['dataset']>,
  { datasets }: StubResources,
  context: CompileContext,
): Promise<Dataset> {
  try {
    if (typeof spec === 'string') {
      const sharedDataset = datasets.get(spec);
      if (sharedDataset) return sharedDataset;
      if (!spec.includes('.'))
        throwUsageError(`there is no dataset "${spec}". ${formatSuggestion(spec, [...datasets.keys()])}`);
    }
    return await loadDataset(spec, context);
  } catch (error) {
    throw ValidationError.withPathPrefix(['dataset'], error);
  }
}

/** Returns the one gRPC method that `stub` names. Throws if it names a known service but an unknown method. */
function findGrpcMethod(stub: Stub, { methods, schemas }: StubResources): Method | undefined {
  const [name] = stub.when.getLiterals('path') ?? stub.when.getLiterals('operation') ?? [];
  if (!name) return undefined;
  const paths = [...methods.keys()];
  const fullPath = name.replace(/^\/?/, '/');
  // With service schemas loaded, an unqualified name may be one of their operations.
  const matchingPaths = paths.filter(
    (path) => path === fullPath || (schemas.length === 0 && path.endsWith(`/${name}`)),
  );
  const servicePrefix = fullPath.slice(0, fullPath.lastIndexOf('/') + 1);
  const namesService = fullPath.includes('.') && servicePrefix !== '/';
  const servicePaths = namesService ? paths.filter((path) => path.startsWith(servicePrefix)) : [];
  const isPattern = /[*:]/.test(name);
  if (matchingPaths.length === 0 && servicePaths.length > 0 && !isPattern)
    withKeyPath('when', () =>
      throwUsageError(`the service has no such method. ${formatSuggestion(fullPath, servicePaths)}`),
    );
  return matchingPaths.length === 1 ? methods.get(matchingPaths[0] ?? '') : undefined;
}

/** Validates the literal parts of a gRPC stub's messages. Templated values are validated on each call. */
async function validateGrpcMessages(stub: Stub, resources: StubResources): Promise<void> {
  const method = findGrpcMethod(stub, resources);
  if (!method) return;

  const { toMessage } = await import('../grpc/messages.js');
  const isDynamic = (value: unknown): boolean =>
    typeof value === 'string' ? isTemplate(value) : isJsonObject(value) && ('$repeat' in value || '$file' in value);
  const validatePart = (part: unknown, keyPath: KeyPath): void => {
    if (isJsonObject(part) && part.json !== undefined && !isDynamic(part.json))
      withKeyPath([...keyPath, 'json'], () =>
        toMessage(method.output, unwrapNumberLiterals(part.json), { ...method, shouldSkip: isDynamic }),
      );
  };
  stub.plans.forEach(({ spec }, responseIndex) => {
    const keyPath = getResponseKeyPath(stub.spec, responseIndex);
    validatePart(spec, keyPath);
    if (Array.isArray(spec.stream))
      spec.stream.forEach((part, partIndex) => validatePart(part, [...keyPath, 'stream', partIndex]));
  });
}
