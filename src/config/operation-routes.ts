import { type OperationRoute, Route } from '../exchange/routing/route.js';
import { isJsonObject } from '../exchange/json-values.js';
import type { Environment } from '../input/environment.js';
import type { ServiceSchema } from '../stubs/services/service-schema.js';
import type { StubSource } from '../stubs/loading/sources.js';

/** Whether `sources` can reference an OpenAPI description, directly or through `include`. Reads no file. */
export const canReferenceOpenApi = (sources: readonly StubSource[]): boolean =>
  sources.some(({ value }) => isJsonObject(value) && ('openapi' in value || 'include' in value));

/** Resolves the operation `patterns` that name an operation of one of `schemas` to that operation's routes. */
export function resolveOperationRoutes(
  patterns: readonly string[],
  schemas: readonly ServiceSchema[],
): OperationRoute[] | undefined {
  const routes = patterns.length > 0 ? schemas.flatMap((schema) => schema.getRoutes?.(patterns) ?? []) : [];
  return routes.length > 0 ? routes : undefined;
}

/** Like `resolveOperationRoutes`, but loads the OpenAPI descriptions, and only if a pattern can be an `operationId`. */
export async function loadOperationRoutes(
  patterns: readonly string[],
  sources: readonly StubSource[],
  environment: Environment,
): Promise<OperationRoute[] | undefined> {
  if (patterns.every((pattern) => Route.isRoute(pattern)) || !canReferenceOpenApi(sources)) return undefined;
  const { loadConfiguredServices } = await import('../stubs/openapi/configured-services.js');
  return resolveOperationRoutes(patterns, (await loadConfiguredServices(sources, environment)).services);
}
