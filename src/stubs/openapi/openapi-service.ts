import { basename } from 'node:path';
import { ExchangeError } from '../../exchange/errors.js';
import { PathTemplates, type TemplateMatch } from '../../exchange/routing/path-templates.js';
import type { Response, BufferedResponse } from '../../exchange/response.js';
import type { Request } from '../../exchange/request.js';
import type { Endpoint, OperationRoute } from '../../exchange/routing/route.js';
import { toText } from '../../exchange/json-values.js';
import { throwUsageError } from '../../input/validation-error.js';
import type { FileResolver } from '../language/file-resolver.js';
import { Random } from '../invocation/random.js';
import { createHttpResponse } from '../responses/http.js';
import { DEFAULT_PLAN } from '../responses/plan.js';
import type { SchemaSpecs } from '../language/stub-schema.js';
import type { SchemaMatch, ServiceSchema } from '../services/service-schema.js';
import type { ServiceInfo } from '../public-types.js';
import type { IncomingRequest } from '../invocation/incoming-request.js';
import { type Contract, parseContract } from './contract.js';
import { loadDescription } from './description.js';
import { asObject } from './grammar.js';
import { MessageValidator, type Violation } from './message-validator.js';
import { getProxiedHost, formatOperation, type Operation, parseOperations } from './operation.js';
import { OPENAPI_ERROR_CODE, type OperationCall, Responder, parsePreferences } from './responder.js';
import { SchemaReader } from './schema-reader.js';
import { getUpstreamName } from '../../exchange/routing/named-origin.js';

/** An operation at one of its base paths. */
interface MountedOperation {
  readonly operation: Operation;
  readonly basePath: string;
}

const MAX_LISTED_VIOLATIONS = 10;

/** Routes and validates requests, and generates responses, according to an OpenAPI description. */
export class OpenApiService implements ServiceSchema {
  readonly info: ServiceInfo;
  readonly file: string;
  /** The path prefix of the service on wsrec: the configured `path`, or `''`. */
  readonly prefix: string;
  /** The named upstream that the description is restricted to, if any. */
  readonly upstreamName: string | undefined;
  readonly operations: readonly Operation[];
  readonly #generatesResponses: boolean;
  readonly #schemas: SchemaReader;
  readonly #templates = new PathTemplates<MountedOperation>();
  readonly #contracts = new Map<Operation, Contract>();
  readonly #recordedOperations = new WeakMap<readonly Endpoint[], ReadonlySet<Operation>>();
  readonly #requestValidator: MessageValidator;
  readonly #responseValidator: MessageValidator;
  readonly #responder: Responder;

  constructor(spec: SchemaSpecs['openapi'], files: FileResolver) {
    const { file, path = '', upstream, replies = true } = typeof spec === 'string' ? { file: spec } : spec;
    if (/^https?:\/\//i.test(file))
      throwUsageError(`wsrec never downloads a description. Save ${file} as a file, and specify its path.`);
    this.file = files.resolve(file);
    const description = loadDescription(this.file, (filePath) => files.track(filePath));
    this.prefix = path.replace(/\/+$/, '');
    this.upstreamName = upstream;
    this.operations = parseOperations(description);
    this.#generatesResponses = replies;
    this.#schemas = new SchemaReader(description);
    this.#requestValidator = new MessageValidator(this.#schemas, 'request');
    this.#responseValidator = new MessageValidator(this.#schemas, 'reply');
    this.#responder = new Responder(this.#schemas, this.#responseValidator.schemaValidator);
    for (const operation of this.operations)
      for (const basePath of operation.basePaths)
        for (const template of this.#getTemplates(operation, basePath))
          this.#templates.add(template, { operation, basePath });
    this.info = {
      kind: 'openapi',
      name: toText(asObject(description.root.info).title) || basename(file),
      path: this.prefix + (this.operations[0]?.basePaths[1] ?? '') || '/',
      operations: this.operations.map(({ id, method, template }) => id ?? `${method} ${template}`),
    };
  }

  match({ request, messageQueue }: IncomingRequest): SchemaMatch | undefined {
    const isPreflight = request.method === 'OPTIONS' && request.headers.has('access-control-request-method');
    const call = messageQueue || isPreflight ? undefined : this.#findCall(request);
    if (!call) return undefined;
    const { operation, captures } = call;
    return {
      matchesServicePath: call.hasBasePath || this.prefix !== '',
      operation: operation.id,
      captures,
      fallback: this.#generatesResponses ? DEFAULT_PLAN : undefined,
      isRecorded: (endpoints) => this.#getRecordedOperations(endpoints).has(operation),
      formatResponse: (plan, draft, invocation): Response => {
        if (plan === DEFAULT_PLAN) return this.#generateResponse(call, invocation.random.seed);
        if (!plan.spec.random) return createHttpResponse(plan, draft, invocation);
        const preferences = { status: draft.status && String(draft.status.http), isRandom: true };
        const response = this.#responder.generateResponse(call, preferences, invocation.random);
        return { ...response, headers: response.headers.withAll(draft.headers) };
      },
    };
  }

  getPathParameters(id: string): readonly string[] | undefined {
    const operation = this.operations.find((candidate) => candidate.id === id);
    return operation && [...operation.template.matchAll(/(?<=\{)[^{}]+/g)].map(([name]) => name);
  }

  /** Returns the routes of the operations in `ids`, and of other operations whose path templates overlap with those. */
  getRoutes(ids: readonly string[]): OperationRoute[] {
    const routes = this.operations.flatMap((operation) =>
      operation.basePaths
        .flatMap((basePath) => this.#getTemplates(operation, basePath))
        .map((template) => ({ method: operation.method, template, id: ids.find((id) => id === operation.id) })),
    );
    const selectedRoutes = routes
      .filter(({ id }) => id !== undefined)
      .map(({ method, template }) => ({ method, segments: template.split('/') }));
    const overlapsSelectedRoute = ({ method, template }: OperationRoute): boolean => {
      const segments = template.split('/');
      return selectedRoutes.some((route) => route.method === method && canMatchSamePath(route.segments, segments));
    };
    return routes.filter(overlapsSelectedRoute);
  }

  /** Finds the operations that match `method` and `path`, on any host. */
  findOperations(path: string, method: string): Operation[] {
    return this.#matchTemplates({ method, path }).map(({ value }) => value.operation);
  }

  /** Returns `undefined` if `request` matches no operation. */
  validateExchange(
    request: Request,
    response: BufferedResponse,
  ): { operation: Operation; violations: Violation[] } | undefined {
    const call = this.#findCall(request);
    if (!call) return undefined;
    const { operation } = call;
    // A test may send an invalid request deliberately. If the service rejects it, the service conforms.
    const requestViolations = response.status >= 400 ? [] : this.#validateRequest(call);
    return { operation, violations: [...requestViolations, ...this.validateResponse(operation, response)] };
  }

  validateResponse(operation: Operation, response: BufferedResponse): Violation[] {
    return this.#responseValidator.validateResponse(this.#getContract(operation), operation.method, response);
  }

  #validateRequest({ contract, request, captures }: OperationCall): Violation[] {
    return this.#requestValidator.validateRequest(contract, request, captures);
  }

  #generateResponse(call: OperationCall, seed = ''): Response {
    const { operation, request, captures } = call;
    const descriptions = this.#validateRequest(call).map(({ selector, rule }) => `${selector} ${rule}`);
    if (descriptions.length > 0) {
      const omittedCount = descriptions.length - MAX_LISTED_VIOLATIONS;
      const suffix = omittedCount > 0 ? `, and ${omittedCount} more` : '';
      const summary = `${descriptions.slice(0, MAX_LISTED_VIOLATIONS).join('; ')}${suffix}`;
      const message = `The request violates ${formatOperation(operation)} in ${basename(this.file)}: ${summary}.`;
      throw new ExchangeError(400, OPENAPI_ERROR_CODE, message);
    }
    const seedParts = [seed, operation.method, operation.template, ...captures.map(({ value }) => value)];
    return this.#responder.generateResponse(call, parsePreferences(request), new Random(seedParts.join('\n')));
  }

  #findCall(request: Request): (OperationCall & { readonly hasBasePath: boolean }) | undefined {
    if (this.upstreamName !== undefined && this.upstreamName !== getUpstreamName(request.origin)) return undefined;
    const calls = this.#matchTemplates(request, getProxiedHost(request)).map(
      ({ value: { operation, basePath }, captures }) => ({
        operation,
        request,
        captures,
        contract: this.#getContract(operation),
        hasBasePath: basePath !== '',
      }),
    );
    if (calls.length <= 1) return calls[0];
    // Operations that share a path differ only in their parameters, so prefer the first for which the request is valid.
    return calls.find((call) => this.#validateRequest(call).length === 0) ?? calls[0];
  }

  /** @param host the target host of a forward proxy request. An empty one matches every operation. */
  #matchTemplates({ method, path }: Endpoint, host = ''): TemplateMatch<MountedOperation>[] {
    const servesHost = ({ hostPatterns }: Operation): boolean =>
      !host || hostPatterns.length === 0 || hostPatterns.some((pattern) => pattern.test(host));
    return this.#templates.find(path, ({ operation }) => operation.method === method && servesHost(operation));
  }

  /** The template `/` under a base path matches both with and without the trailing slash. */
  #getTemplates({ template }: Operation, basePath: string): string[] {
    const root = this.prefix + basePath;
    return template === '/' && root ? [root, `${root}/`] : [root + template];
  }

  #getContract(operation: Operation): Contract {
    const contract = this.#contracts.get(operation) ?? parseContract(operation, this.#schemas.description);
    this.#contracts.set(operation, contract);
    return contract;
  }

  #getRecordedOperations(endpoints: readonly Endpoint[]): ReadonlySet<Operation> {
    const operations =
      this.#recordedOperations.get(endpoints) ??
      new Set(endpoints.flatMap(({ path, method }) => this.findOperations(path, method)));
    this.#recordedOperations.set(endpoints, operations);
    return operations;
  }
}

/** Whether two path templates may match the same path. A segment that has a variable is assumed to match any other. */
function canMatchSamePath(segments: readonly string[], otherSegments: readonly string[]): boolean {
  return (
    segments.length === otherSegments.length &&
    segments.every((segment, i) => {
      const otherSegment = otherSegments[i] ?? '';
      return segment === otherSegment || segment.includes('{') || otherSegment.includes('{');
    })
  );
}
