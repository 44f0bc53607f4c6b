import { computeDigest } from '../../exchange/hashing/digest.js';
import type { Method } from '../../exchange/protobuf/descriptors.js';
import {
  isArray,
  isJsonObject,
  toArray,
  unwrapNumberLiterals,
  toText,
  type JsonObject,
  stringifyJson,
} from '../../exchange/json-values.js';
import { type KeyPath, ValidationError, throwUsageError } from '../../input/validation-error.js';
import { MemoryState } from '../../state/memory.js';
import { compileAuth, type AuthGuard, requiresClientCertificate } from '../conditions/auth.js';
import type { CompileContext } from '../language/compile-context.js';
import { type Dataset, loadDataset } from '../data/datasets.js';
import { loadVariable } from '../data/variables.js';
import { Invocation } from '../invocation/invocation.js';
import { Random } from '../invocation/random.js';
import type { DatasetSpec, SchemaSpecs, StubFile, StubSpec } from '../language/stub-schema.js';
import { SCHEMA_KINDS, type SchemaKind } from '../services/schema-kinds.js';
import type { ServiceSchema } from '../services/service-schema.js';
import { type StubDocument, formatValidationError } from './sources.js';
import type { Stub } from '../stub.js';
import { StubIndex } from '../lookup/stub-index.js';
import { compileStub, type StubSet } from './stub-set.js';
import { createSyntheticRequest } from '../invocation/incoming-request.js';

const MAX_REPORTED_ERRORS = 20;

/** Derives a default stub id from `when`, so that the id survives editing the response or moving the stub. */
export const hashConditions = (when: unknown): string => computeDigest(stringifyJson(when ?? {})).slice(0, 8);

/** Compiles validated documents into a stub set. Throws a `UsageError` that lists the validation errors. */
export async function loadStubSet(
  documents: readonly StubDocument[],
  methods: ReadonlyMap<string, Method>,
  baseContext: CompileContext,
): Promise<StubSet> {
  const loader = new DocumentLoader(documents, baseContext);
  const seed = documents.find(({ spec }) => spec.seed !== undefined)?.spec.seed;
  const publicData = { vars: await loader.loadVariables(seed), datasets: new Map<string, Dataset>() };
  const datasets = new Map<string, Dataset>();
  await loader.loadItems('datasets', async (spec, context, { name, definition }) => {
    const dataset = await loadDataset(spec, context);
    datasets.set(name, dataset);
    const hasInlineRows = Array.isArray(spec) || (isJsonObject(spec) && 'rows' in spec);
    if (!hasInlineRows || !loader.usesPrivateData(definition)) publicData.datasets.set(name, dataset);
  });

  const schemas: ServiceSchema[] = [];
  for (const key of Object.keys(SCHEMA_KINDS) as (keyof SchemaSpecs)[]) {
    const kind: SchemaKind<unknown> = SCHEMA_KINDS[key];
    await loader.loadItems(key, async (spec, context) => schemas.push(await kind.load(spec, context)));
  }
  const guards: AuthGuard[] = [];
  await loader.loadItems('auth', (spec, context) => {
    guards.push(compileAuth(spec, context));
    if (guards.length > 1)
      throwUsageError('it is already defined in another file. To guard only some stubs, set it on each of them');
  });
  const resources = { datasets, schemas, methods };

  const stubs: Stub[] = [];
  const sourcesById = new Map<string, string>();
  await loader.loadItems('stubs', async (spec, context, item) => {
    const { source } = item;
    const definition = unwrapNumberLiterals(item.definition) as JsonObject;
    let id = spec.id ?? hashConditions(definition.when);
    if (spec.id !== undefined && sourcesById.has(id))
      throwUsageError(`the id "${id}" is taken by the stub at ${sourcesById.get(id) ?? ''}`);
    for (let suffix = 2; sourcesById.has(id); suffix++) id = `${hashConditions(definition.when)}-${suffix}`;
    sourcesById.set(id, source);
    const expires = Date.now() + (spec.ttl ?? Infinity);
    const origin = { id, source, definition, stateKey: id, seedKey: id, order: sourcesById.size, expires };
    stubs.push(await compileStub(spec, origin, resources, context));
  });

  return {
    ...resources,
    index: new StubIndex(stubs),
    files: baseContext.files,
    seed,
    tags: documents.flatMap(({ spec }) => toArray(spec.tags)),
    guard: guards[0],
    requiresClientCertificate: [...documents, ...stubs].some(({ spec }) => requiresClientCertificate(spec.auth)),
    publicData,
  };
}

/** The type of a single item under each top-level key. */
interface ItemSpecs extends SchemaSpecs {
  vars: NonNullable<StubFile['vars']>[string];
  datasets: DatasetSpec;
  auth: NonNullable<StubFile['auth']>;
  stubs: StubSpec;
}

/** Where an item was defined. */
interface ItemOrigin {
  /** The item's key in `vars` or `datasets`. */
  readonly name: string;
  /** The item's source value, before variable expansion. */
  readonly definition: unknown;
  /** A file location such as `wsrec.yaml:12`. */
  readonly source: string;
}

/** Splits the `value` of a top-level key into items. A list under `auth` is one item: its entries are alternatives. */
function listItems(key: keyof ItemSpecs, value: unknown): { path: KeyPath; item: unknown }[] {
  if (value === undefined) return [];
  if (key === 'vars' || key === 'datasets')
    return Object.entries(value as JsonObject).map(([name, item]) => ({ path: [key, name], item }));
  if (isArray(value) && key !== 'auth') return value.map((item, index) => ({ path: [key, index], item }));
  return [{ path: [key], item: value }];
}

/** Loads one top-level key at a time across all documents. Loading stops after the first key that has errors. */
class DocumentLoader {
  readonly #vars: Record<string, unknown> = Object.create(null) as Record<string, unknown>;
  readonly #privateNames: string[] = [];

  constructor(
    private readonly documents: readonly StubDocument[],
    private readonly baseContext: CompileContext,
  ) {}

  /** Evaluates the variables in order; each may refer to earlier ones. Returns those visible to runtime stubs. */
  async loadVariables(seed: string | undefined): Promise<JsonObject> {
    const publicVariables: Record<string, unknown> = {};
    const state = new MemoryState();
    await this.loadItems('vars', async (input, context, { name, definition }) => {
      const spec = isJsonObject(input) ? input : { value: input };
      const invocation = new Invocation(
        createSyntheticRequest(),
        [],
        new Random(seed && `${seed} ${name}`),
        state,
        context,
      );
      const value = await loadVariable(name, spec, invocation);
      this.#vars[name] = value;
      if (spec.secret && spec.file) context.files.markRestricted(context.files.resolve(spec.file));
      if (spec.secret) for (const text of collectStrings(value)) context.registerSecret(name, text, true);
      const isPrivate =
        !!spec.secret ||
        spec.env !== undefined ||
        (spec.value !== undefined && this.usesPrivateData(definition)) ||
        (spec.default !== undefined && this.usesPrivateData(getMember(definition, 'default')));
      if (isPrivate) this.#privateNames.push(name);
      else publicVariables[name] = value;
    });
    return publicVariables;
  }

  /** Whether `definition` refers to an environment variable, or to `vars` while any variable is private. */
  usesPrivateData(definition: unknown): boolean {
    const text = stringifyJson(definition);
    return /\$\{|[{(]\s*env\s/.test(text) || (this.#privateNames.length > 0 && /\bvars\b/.test(text));
  }

  /** Calls `loadItem` for every item under `key`, and then throws one `UsageError` that lists all failures. */
  async loadItems<Key extends keyof ItemSpecs>(
    key: Key,
    loadItem: (spec: ItemSpecs[Key], context: CompileContext, origin: ItemOrigin) => unknown,
  ): Promise<void> {
    const errors: string[] = [];
    const names = new Set<string>();
    for (const { directory, spec, value, locate } of this.documents) {
      const files = this.baseContext.files.withBaseDirectory(directory);
      for (const { path, item } of listItems(key, spec[key])) {
        const source = locate(path);
        const name = String(path[1]);
        const context = {
          ...this.baseContext,
          files,
          vars: this.#vars,
          warn: createPrefixedLogger(source, this.baseContext.warn),
        };
        try {
          if (names.has(name)) throwUsageError('this name is already defined in another file');
          if (typeof path[1] === 'string') names.add(name);
          await loadItem(item as ItemSpecs[Key], context, { name, source, definition: path.reduce(getMember, value) });
        } catch (error) {
          errors.push(formatValidationError(ValidationError.withPathPrefix(path, error), locate));
        }
      }
    }
    if (errors.length === 0) return;
    const lines = errors.slice(0, MAX_REPORTED_ERRORS);
    if (errors.length > MAX_REPORTED_ERRORS) lines.push(`and ${errors.length - MAX_REPORTED_ERRORS} more`);
    throwUsageError(lines.join('\n'));
  }
}

/** Defined at module level, so that the closure stored in each stub doesn't retain the parsed documents. */
const createPrefixedLogger =
  (source: string, warn: CompileContext['warn']): CompileContext['warn'] =>
  (message) =>
    warn(`${source}: ${message}`);

const getMember = (value: unknown, key: PropertyKey): unknown => Reflect.get(Object(value) as object, key);

/** Returns every scalar in `value` as a string. */
const collectStrings = (value: unknown): string[] =>
  isJsonObject(value) || isArray(value) ? Object.values(value).flatMap(collectStrings) : [toText(value)];
