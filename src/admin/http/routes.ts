import { escapeUnprintable } from '../../exchange/encoding/printable.js';
import { type Response, createTextResponse, type BufferedResponse } from '../../exchange/response.js';
import type { Request } from '../../exchange/request.js';
import { isArray, isJsonObject, type JsonObject, stringifyJson } from '../../exchange/json-values.js';
import { ensureDashboardKey, isNavigation } from './access.js';
import type { AdminController } from '../operations/admin-controller.js';
import { createEventStream } from './event-stream.js';
import { addIgnoreRule } from '../operations/ignore-rule.js';
import { parseInput } from '../input.js';
import { INSTANCE_ID, INSTANCE_HEADER } from '../instance.js';
import { formatMetrics } from './metrics.js';
import type { RouteDescription } from './openapi.js';
import { createAssetResponse } from './dashboard-assets.js';
import type { ServiceComponents } from '../components.js';

/** The context that a route handler receives for one request. */
interface AdminCall {
  readonly request: Request;
  readonly cassette: string | undefined;
  readonly controller: AdminController;
  readonly components: ServiceComponents;
  /** The values of the path parameters, in order. */
  readonly params: readonly string[];
  readonly query: JsonObject;
  /** Throws if the body is not JSON. */
  readonly readBody: () => unknown;
  readonly getDisconnectSignal: () => AbortSignal;
}

interface AdminRoute extends RouteDescription {
  /** Returns a `Response` if `responseBody` is a media type, and otherwise a value to serialize as JSON. */
  handle(call: AdminCall): unknown;
}

export function createJsonResponse(status: number, value: unknown): BufferedResponse {
  const response = createTextResponse(status, `${escapeUnprintable(stringifyJson(value))}\n`, 'application/json');
  return {
    ...response,
    headers: response.headers.with('Cache-Control', 'no-store').with(INSTANCE_HEADER, INSTANCE_ID),
  };
}

/** Merges the query with the JSON body, which can carry a filter that is too long for a URL. */
const readFilter = async ({ query, request, readBody }: AdminCall): Promise<unknown> =>
  request.body.size > 0 ? { ...query, ...(await parseInput('AnyFilter', readBody())) } : query;

/** The routes under `/__wsrec`. The OpenAPI document is generated from this table. */
export const ROUTES: Record<string, AdminRoute> = {
  'GET /health': {
    summary: 'Reports that wsrec is ready.',
    isPublic: true,
    responseBody: 'Health',
    async handle({ components: { sharedSettings, pipeline } }) {
      const status = await sharedSettings.refresh().then(
        () => 'ok',
        () => 'degraded',
      );
      return { status, mode: pipeline.mode };
    },
  },
  'GET /ca.pem': {
    summary: "wsrec's CA certificate.",
    isPublic: true,
    responseBody: 'application/x-pem-file',
    handle: async ({ components }) =>
      createTextResponse(200, (await components.loadAuthority()).certificate, 'application/x-pem-file'),
  },
  'GET /metrics': {
    summary: "This process's metrics, in Prometheus format.",
    responseBody: 'text/plain',
    handle: ({ components }) =>
      createTextResponse(200, formatMetrics(components), 'text/plain; version=0.0.4; charset=utf-8'),
  },
  'GET /openapi.json': {
    summary: 'This document.',
    responseBody: 'Object',
    handle: async () => (await import('./openapi.js')).buildOpenApiDocument(ROUTES),
  },

  'GET /mode': {
    summary: 'The mode.',
    responseBody: 'Mode',
    handle: async ({ controller }) => ({ mode: await controller.getMode() }),
  },
  'PUT /mode': {
    summary: 'Changes the mode, for every cassette.',
    requestBody: 'Mode',
    responseBody: 'Mode',
    handle: async ({ controller, readBody }) => ({
      mode: await controller.setMode((await parseInput('Mode', readBody())).mode),
    }),
  },
  'GET /cassette': {
    summary: 'The cassette for requests that specify none.',
    responseBody: 'Cassette',
    handle: async ({ controller }) => ({ cassette: await controller.getCassette() }),
  },
  'PUT /cassette': {
    summary: 'Sets the cassette for requests that specify none. null clears it.',
    requestBody: 'Cassette',
    responseBody: 'Cassette',
    async handle({ controller, readBody }) {
      const { cassette, automatic } = await parseInput('Cassette', readBody());
      return { cassette: await controller.setCassette(cassette, automatic) };
    },
  },
  'POST /reset': {
    summary: 'Rewinds sequences, scenarios, counters and tags. Drops runtime stubs and the journal.',
    query: 'ResetQuery',
    responseBody: 'Reset',
    async handle({ controller, query }) {
      await controller.reset();
      return {
        status: 'ok',
        fallback: controller.findFallbackCassette(typeof query.fallback === 'string' ? query.fallback : undefined),
      };
    },
  },
  'POST /finish': {
    summary:
      "Ends the cassette's test, and reports its unsent writes and its misses. While recording, saves its trace.",
    requestBody: 'TestResult?',
    responseBody: 'TestReport',
    handle: ({ controller, request, readBody }) => controller.finishTest(request.body.size > 0 ? readBody() : {}),
  },

  'GET /stubs': {
    summary: 'The stubs, in order of precedence.',
    query: 'StubFilter',
    responseBody: 'StubInfo[]',
    handle: async (call) => call.controller.listStubs(await readFilter(call)),
  },
  'POST /stubs': {
    summary: 'Adds a stub, or a list of them.',
    requestBody: 'Stubs',
    responseBody: 'StubInfos',
    status: 201,
    handle({ controller, readBody }) {
      const input = readBody();
      return isArray(input) ? controller.addStubs(input) : controller.addStub(input);
    },
  },
  'DELETE /stubs': {
    summary: 'Removes runtime stubs.',
    query: 'StubFilter',
    responseBody: 'Removed',
    handle: async (call) => ({ removed: await call.controller.removeStubs(await readFilter(call)) }),
  },
  'GET /stubs/:id': {
    summary: 'One stub.',
    responseBody: 'StubInfo',
    handle: ({ controller, params: [id = ''] }) => controller.getStub(id),
  },
  'PUT /stubs/:id': {
    summary: 'Creates or replaces the runtime stub with this id.',
    requestBody: 'Stub',
    responseBody: 'StubInfo',
    handle: ({ controller, params: [id = ''], readBody }) => controller.putStub(id, readBody()),
  },
  'DELETE /stubs/:id': {
    summary: 'Removes a runtime stub.',
    responseBody: 'Removed',
    handle: ({ controller, params: [id = ''] }) => controller.removeStub(id).then(() => ({ removed: 1 })),
  },
  'POST /stubs/:id/replies': {
    summary: "Appends a response, or a list of them, to the stub's responses.",
    requestBody: 'Replies',
    responseBody: 'StubInfo',
    handle: ({ controller, params: [id = ''], readBody }) => controller.appendReplies(id, readBody()),
  },
  'PUT /stubs/:id/replies/:call': {
    summary: "Sets the response to the stub's nth call, counting from 1.",
    requestBody: 'Reply',
    responseBody: 'StubInfo',
    handle: ({ controller, params: [id = '', call = ''], readBody }) => controller.setReply(id, call, readBody()),
  },
  'POST /stubs/:id/webhooks': {
    summary: "Sends the stub's webhooks now. Their templates see this request's body, if it has one.",
    requestBody: 'Object?',
    responseBody: 'Delivery[]',
    handle: ({ controller, params: [id = ''], request, readBody }) =>
      controller.sendWebhooks(id, request.body.size > 0 ? readBody() : undefined),
  },

  'GET /requests': {
    summary: 'The journal, oldest first.',
    query: 'RequestQuery',
    responseBody: 'JournalEntry[]',
    handle: async (call) => call.controller.requests(await readFilter(call), call.getDisconnectSignal),
  },
  'DELETE /requests': {
    summary: 'Drops requests from the journal.',
    query: 'RequestFilter',
    responseBody: 'Removed',
    handle: async (call) => ({ removed: await call.controller.clearRequests(await readFilter(call)) }),
  },
  'GET /events': {
    summary: "Live traffic as server-sent events. Each one's data is an entry of the journal.",
    query: 'RequestFilter',
    responseBody: 'text/event-stream',
    handle: ({ query, request, components, cassette, getDisconnectSignal }) =>
      createEventStream(
        { ...query, after: request.headers.get('last-event-id') ?? query.after },
        components,
        cassette,
        getDisconnectSignal(),
      ),
  },
  'POST /ignore': {
    summary: 'Excludes a field of a missed request from matching, and saves the rule in wsrec.yaml.',
    requestBody: 'Ignore',
    responseBody: 'Object',
    handle: ({ readBody, components }) => addIgnoreRule(readBody(), components),
  },

  'GET /scenarios': {
    summary: 'Every scenario.',
    responseBody: 'Scenario[]',
    handle: ({ controller }) => controller.scenarios(),
  },
  'GET /scenarios/:name': {
    summary: "A scenario's state and data.",
    responseBody: 'Scenario',
    handle: ({ controller, params: [name = ''] }) => controller.getScenario(name),
  },
  'PUT /scenarios/:name': {
    summary: "Sets a scenario's state, its data or both.",
    requestBody: 'ScenarioChange',
    responseBody: 'Scenario',
    handle: ({ controller, params: [name = ''], readBody }) => controller.setScenario(name, readBody()),
  },
  'GET /tags': {
    summary: 'The active tags.',
    responseBody: 'Tags',
    handle: async ({ controller }) => ({ tags: await controller.getTags() }),
  },
  'PUT /tags': {
    summary: 'Activates these tags, and deactivates all others.',
    requestBody: 'Tags',
    responseBody: 'Tags',
    async handle({ controller, readBody }) {
      const input = readBody();
      return { tags: await controller.setTags(isJsonObject(input) ? (await parseInput('Tags', input)).tags : input) };
    },
  },

  'GET /recordings': {
    summary: 'The recordings, in the order of the tree.',
    query: 'RecordingQuery',
    responseBody: 'RecordingInfo[]',
    handle: ({ controller, query }) => controller.recordings(query),
  },
  'GET /recordings/:file': {
    summary: 'One recording, by its "file" with the slashes escaped.',
    responseBody: 'Object',
    handle: async ({ components, params: [file = ''] }) => (await components.loadRecordingBrowser()).getRecording(file),
  },
  'GET /tree': {
    summary: 'A node of the decision tree, with up to 100 of its children.',
    query: 'TreeQuery',
    responseBody: 'Branch',
    async handle({ components, cassette, query }) {
      const input = await parseInput('TreeQuery', query);
      return (await components.loadRecordingBrowser()).getBranch(cassette, input);
    },
  },
  'GET /services': {
    summary: 'The upstreams, services and stubbed routes.',
    responseBody: 'ServiceInfo[]',
    handle: ({ controller }) => controller.services(),
  },

  'GET /': {
    summary: 'The dashboard.',
    responseBody: 'text/html',
    async handle({ request, components }): Promise<Response> {
      const dashboardKey = isNavigation(request) ? await ensureDashboardKey(components.state) : undefined;
      return createAssetResponse('index.html', 200, dashboardKey);
    },
  },
  'GET /assets/:name': {
    summary: 'A static asset of the dashboard. It contains no data from this run.',
    isPublic: true,
    responseBody: '*/*',
    handle: ({ params: [name = ''] }): Response => createAssetResponse(name),
  },
};
