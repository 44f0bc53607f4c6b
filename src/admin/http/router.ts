import { ExchangeError, UsageError } from '../../exchange/errors.js';
import { getFixtureParent } from '../../exchange/cassette.js';
import { type Response, createTextResponse, type BufferedResponse } from '../../exchange/response.js';
import type { Request } from '../../exchange/request.js';
import { Route } from '../../exchange/routing/route.js';
import { MAX_JSON_DEPTH, parseJsonValue, getFieldValue, type JsonObject } from '../../exchange/json-values.js';
import { ValidationError, formatKeyPath, throwUsageError } from '../../input/validation-error.js';
import { parseStubJson } from '../../input/number-literals.js';
import { ADMIN_PREFIX } from '../../proxy/routing/addressing.js';
import type { AdminHandler } from '../../proxy/context.js';
import {
  type AccessDenial,
  type AccessOptions,
  checkAccess,
  checkBrowserAccess,
  isFromBrowser,
  withIsolationHeaders,
} from './access.js';
import { AdminController } from '../operations/admin-controller.js';
import { createAssetResponse } from './dashboard-assets.js';
import type { ServiceComponents } from '../components.js';
import { createJsonResponse, ROUTES } from './routes.js';

/** The routes for what nested cassettes inherit. From a fixture they apply to its parent, and so to its tests. */
const INHERITED_STATE_PATH = /^\/(stubs|tags)\b/;

const withHeader = (response: BufferedResponse, name: string, value: string): BufferedResponse => ({
  ...response,
  headers: response.headers.with(name, value),
});

/** Creates the handler for requests under `/__wsrec`. */
export function createAdminHandler(components: ServiceComponents, access: AccessOptions): AdminHandler {
  const routes = Object.entries(ROUTES).map(([routeKey, route]) => {
    const [method = '', path = ''] = routeKey.split(' ');
    return { method, path, route, pattern: new Route(ADMIN_PREFIX + path) };
  });

  const dispatchRequest: AdminHandler = async (request, getDisconnectSignal) => {
    if (request.path === ADMIN_PREFIX)
      return withHeader(createTextResponse(308, ''), 'Location', `${ADMIN_PREFIX.slice(1)}/`);
    const pathMatches = routes.filter(({ pattern }) => pattern.match('', request.path));
    const method = request.method === 'HEAD' ? 'GET' : request.method;
    const match = pathMatches.find((candidate) => candidate.method === method);
    if (!match?.route.isPublic) {
      const denial = checkAccess(request, access) ?? (await checkBrowserAccess(request, access, components.state));
      if (denial) return toDenialResponse(denial, match?.path === '/');
    }

    if (pathMatches.length === 0) {
      const paths = new Set(routes.map(({ path }) => ADMIN_PREFIX + path));
      return createJsonResponse(404, { message: `There is no such route. There are: ${[...paths].join(', ')}.` });
    }
    if (!match) {
      const allowedMethods = pathMatches.map((candidate) => candidate.method).join(', ');
      const response = createJsonResponse(405, { message: `${request.path} takes ${allowedMethods}.` });
      return withHeader(response, 'Allow', allowedMethods);
    }

    const { route, pattern } = match;
    const fixtureParent = INHERITED_STATE_PATH.test(match.path) ? getFixtureParent(request.scope) : undefined;
    const cassette = fixtureParent ?? (request.scope || undefined);
    const isStubBody = /^(Stub|Repl)/.test(route.requestBody ?? '');
    try {
      const result = await route.handle({
        request,
        cassette,
        components,
        getDisconnectSignal,
        controller: new AdminController(components, cassette),
        params: pattern.match('', request.path)?.map(({ value }) => value) ?? [],
        query: getFieldValue(request.query) as JsonObject,
        readBody: () => parseBody(request, isStubBody ? parseStubJson : parseJsonValue),
      });
      const isRawResponse = route.responseBody.includes('/');
      return isRawResponse ? (result as Response) : createJsonResponse(route.status ?? 200, result);
    } catch (error) {
      return toErrorResponse(error, components);
    }
  };
  return async (request, getDisconnectSignal) => {
    const response = await dispatchRequest(request, getDisconnectSignal);
    return isFromBrowser(request)
      ? { ...response, headers: withIsolationHeaders(response.headers, request) }
      : response;
  };
}

function toDenialResponse({ status, message }: AccessDenial, isDashboard: boolean): BufferedResponse {
  if (status === 403) return createJsonResponse(403, { message });
  // A navigation cannot carry a bearer token, so the 401 body is the dashboard, which prompts for the token.
  const response = isDashboard ? createAssetResponse('index.html', 401) : createJsonResponse(401, { message });
  return withHeader(response, 'WWW-Authenticate', 'Bearer');
}

function parseBody({ body }: Request, parse: typeof parseJsonValue): unknown {
  if (body.size === 0) throwUsageError('This route takes a body, as JSON.');
  const value = parse(body.text?.value ?? '');
  if (value !== undefined) return value;
  return throwUsageError(
    body.size > body.limits.parseSize
      ? 'The body is larger than limits.parseSize.'
      : `The body is not valid JSON, or is nested deeper than ${MAX_JSON_DEPTH} levels.`,
  );
}

function toErrorResponse(error: unknown, { pipeline }: ServiceComponents): BufferedResponse {
  if (!(error instanceof UsageError || error instanceof ExchangeError)) throw error;
  const field = error instanceof ValidationError ? formatKeyPath(error.issues[0]?.path ?? []) || undefined : undefined;
  return createJsonResponse(error instanceof ExchangeError ? error.status : 400, {
    message: pipeline.redactor.redactKnownSecrets(error.message),
    field,
  });
}
