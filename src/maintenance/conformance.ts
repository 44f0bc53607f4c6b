import type { Settings } from '../config/settings.js';
import { isJsonObject, type JsonObject, stringifyJson, toArray } from '../exchange/json-values.js';
import type { BufferedResponse } from '../exchange/response.js';
import { findTypoCorrection } from '../input/value-parsers.js';
import { hasPathPrefix } from '../proxy/upstream/destinations.js';
import type { Catalog } from '../store/catalog.js';
import type { Entry } from '../store/files/entry.js';
import type { StubSpec } from '../stubs/language/stub-schema.js';
import { type ConfiguredServices, loadConfiguredServices } from '../stubs/openapi/configured-services.js';
import { METHODS } from '../stubs/openapi/grammar.js';
import type { Violation } from '../stubs/openapi/message-validator.js';
import type { OpenApiService } from '../stubs/openapi/openapi-service.js';
import { formatOperation, getProxiedHost } from '../stubs/openapi/operation.js';
import { renderStaticResponses } from './static-responses.js';
import { getUpstreamName } from '../exchange/routing/named-origin.js';

/** A violation of an OpenAPI description by a recording or a stub. */
export interface FileViolation extends Violation {
  /** The recording's file, or the stub's file and line. */
  readonly file: string;
  /** Absent if no described operation matches. */
  readonly operation?: string;
}

/** The `openapi` field of `wsrec check --json`. */
export interface ConformanceReport {
  readonly violations: readonly FileViolation[];
  /** The number of exchanges and stub responses that were validated. */
  readonly held: number;
  /** The number that were skipped because no description covers them. */
  readonly others: number;
}

/**
 * The violations of one exchange or stub response. Functions return `undefined` instead if no description covers it.
 */
type Violations = readonly Omit<FileViolation, 'file'>[];

/** Returns `undefined` if the configuration names no OpenAPI description. */
export async function loadOpenApiServices({ stubs, environment }: Settings): Promise<ConfiguredServices | undefined> {
  const configured = await loadConfiguredServices(stubs, environment, selectCheckableStubs);
  return configured.services.length > 0 ? configured : undefined;
}

/** Validates the recordings and the static stub responses against the OpenAPI descriptions. */
export async function checkConformance(
  configured: ConfiguredServices,
  catalog: Catalog | undefined,
  settings: Settings,
): Promise<ConformanceReport> {
  const { services } = configured;
  const results: { file: string; violations: Violations | undefined }[] = [];
  if (catalog) {
    for (const entry of catalog.entries) {
      const isRpcCall = !!catalog.reader.matcher.classify(entry.request).operation;
      results.push({ file: catalog.formatPath(entry.file), violations: validateExchange(entry, services, isRpcCall) });
    }
  }
  for (const { location, stub, response } of await renderStaticResponses(configured, settings))
    results.push({ file: location, violations: validateStub(stub, response, services, settings) });

  const allViolations = results.flatMap(({ file, violations = [] }) =>
    violations.map((violation) => ({ file, ...violation })),
  );
  const uniqueViolations = new Map(allViolations.map((violation) => [stringifyJson(violation), violation]));
  const skippedCount = results.filter(({ violations }) => !violations).length;
  return { violations: [...uniqueViolations.values()], held: results.length - skippedCount, others: skippedCount };
}

/** @param isRpcCall whether the request names an operation, as in SOAP or GraphQL, which a description need not list */
function validateExchange(
  entry: Entry,
  services: readonly OpenApiService[],
  isRpcCall: boolean,
): Violations | undefined {
  const { request, response, prefix } = entry;
  const isPreflight = request.headers.has('access-control-request-method');
  if (request.clientMessages || isPreflight || response.status < 200) return undefined;

  const candidates = services.filter((service) => !prefix || service.prefix || service.info.path?.startsWith(prefix));
  const matches = candidates.flatMap((service) => service.validateExchange(request, response) ?? []);
  if (matches.length > 0)
    return selectFewestViolations(
      matches.map(({ operation, violations }) => withOperation(violations, formatOperation(operation))),
    );

  const host = getProxiedHost(request);
  const isAddressed = (service: OpenApiService): boolean =>
    (service.upstreamName ?? '') === getUpstreamName(request.origin) &&
    hasPathPrefix(request.path, service.prefix) &&
    (!host || service.operations.some(({ hostPatterns }) => hostPatterns.some((pattern) => pattern.test(host))));
  if (isRpcCall || !candidates.some(isAddressed)) return undefined;
  return reportUndescribedPath(response, `${request.method} ${request.path}`);
}

function validateStub(
  { when = {} }: StubSpec,
  response: BufferedResponse,
  services: readonly OpenApiService[],
  settings: Settings,
): Violations | undefined {
  const listLiterals = (key: string): string[] => toArray(when[key]).filter((value) => typeof value === 'string');
  const selectsByName = when.operation !== undefined || when.field !== undefined;
  const results = selectsByName
    ? listLiterals('operation').flatMap((id) => validateByOperationId(id, response, services))
    : listLiterals('path').flatMap((path) =>
        validateByPath(path, listLiterals('method'), response, services, settings),
      );
  return results.length > 0 ? results.flat() : undefined;
}

function validateByOperationId(
  id: string,
  response: BufferedResponse,
  services: readonly OpenApiService[],
): Violations[] {
  const describedIds = services.flatMap(({ operations }) => operations.flatMap((operation) => operation.id ?? []));
  // Other protocols also name operations, so an unknown `id` is a violation only if it looks like a typo.
  const correction = !describedIds.includes(id) && findTypoCorrection(id, describedIds);
  if (correction) return [[{ in: 'request', selector: 'operation', rule: `must be described, as "${correction}" is` }]];
  return validateResponse(response, services, ({ operations }) =>
    operations.filter((operation) => operation.id === id),
  );
}

/** The response must be valid for each of `methods`, or if `methods` is empty, for any one operation of `path`. */
function validateByPath(
  path: string,
  methods: readonly string[],
  response: BufferedResponse,
  services: readonly OpenApiService[],
  { upstreams }: Settings,
): Violations[] {
  if (path.includes('**')) return [];
  const hasPrefixedUpstream = [...upstreams.keys()].some((prefix) => prefix && hasPathPrefix(path, prefix));
  const isAddressed = ({ prefix }: OpenApiService): boolean =>
    hasPathPrefix(path, prefix) && (!!prefix || !hasPrefixedUpstream);
  const validateAnyMethod = (alternatives: readonly string[], label: string): Violations[] => {
    const results = validateResponse(response, services, (service) =>
      alternatives.flatMap((method) => service.findOperations(path, method.toUpperCase())),
    );
    if (results.length > 0) return [selectFewestViolations(results)];
    return !path.includes('*') && services.some(isAddressed) ? [reportUndescribedPath(response, label)] : [];
  };
  if (methods.length === 0) return validateAnyMethod(METHODS, path);
  return methods.flatMap((method) => validateAnyMethod([method], `${method.toUpperCase()} ${path}`));
}

/** Returns the violations of `response` for each operation that `findOperations` selects. */
function validateResponse(
  response: BufferedResponse,
  services: readonly OpenApiService[],
  findOperations: (service: OpenApiService) => OpenApiService['operations'],
): Violations[] {
  return services.flatMap((service) =>
    findOperations(service).map((operation) =>
      withOperation(service.validateResponse(operation, response), formatOperation(operation)),
    ),
  );
}

const withOperation = (violations: readonly Violation[], operation: string): Violations =>
  violations.map((violation) => ({ operation, ...violation }));

const selectFewestViolations = (results: readonly Violations[]): Violations =>
  results.toSorted((a, b) => a.length - b.length)[0] ?? [];

/** A 404 or 405 response is no violation: it agrees with the description that the operation does not exist. */
function reportUndescribedPath({ status }: BufferedResponse, label: string): Violations {
  if (status === 404 || status === 405) return [];
  return [{ in: 'request', selector: 'path', rule: `must be described, and ${label} is not` }];
}

/**
 * Reduces each stub to the keys that the check reads, and empties a stub that uses an environment variable in them: its
 * response is not static, and the check must not require the variable.
 */
function selectCheckableStubs({ stubs }: JsonObject): JsonObject {
  const reduceStub = (stub: unknown): unknown => {
    if (!isJsonObject(stub)) return stub;
    const { when, reply, replies, nth } = stub;
    const conditions = Object.entries(isJsonObject(when) ? when : {}).filter(([key]) =>
      /^(method|path|operation|field)$/.test(key),
    );
    const reducedStub = { when: Object.fromEntries(conditions), reply, replies, nth };
    return stringifyJson(reducedStub).includes('${') ? {} : reducedStub;
  };
  return { stubs: toArray(stubs).map(reduceStub) };
}
