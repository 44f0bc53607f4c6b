/**
 * Drivers for HTTP, gRPC and WebSocket with a common interface, so that a behaviour is tested once for all three.
 *
 * An exchange is one message per direction. A message is an `Item` of fixtures/shop.proto in JSON form, with fields
 * such as `name`, `requestId` and `accessToken`. The operations `Get` and `List` have the same paths in every protocol.
 *
 * Each driver has:
 *
 * - `createProject(config)`: returns a `Project` whose wsrec.yaml contains `config` and the protocol's required keys.
 * - `startUpstream(respond, { headers })`: starts a server with `url`, `requests`, `connections` and `close`.
 *   `respond({ operation, message, headers, number })` returns the response message, by default `{ name: 'reply N' }`.
 *   `headers(requestHeaders)` returns the response headers. It is a separate callback because a WebSocket handshake
 *   precedes the first message.
 * - `call({ url }, message, { operation, headers })`: makes a call with a real client. It returns `{ result, headers }`
 *   plus either the response `message`, or the protocol's status `code` and the `error` text.
 * - `missCode`: the `code` of a miss.
 * - `createStub(message)`: returns the configuration keys of a stub that responds with `message`.
 */
import { once } from 'node:events';
import { createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import grpc from '@grpc/grpc-js';
import { onTestFinished } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { sendRequest } from './client.js';
import { Project } from './project.js';
import { toMetadata, PROTO, createShopClient, startShop } from './shop.js';
import { startUpstream } from './upstream.js';

const RESULT_HEADER = 'x-wsrec-result';
const CASSETTE_HEADER = 'x-wsrec-cassette';
const NORMAL_CLOSURE = 1000;
const POLICY_VIOLATION = 1008;

/** Returns the path of `operation`, which is also its operation pattern under `operations` in wsrec.yaml. */
export const getOperationPath = (operation) => `/shop.v1.Shop/${operation}`;
const parseOperation = (path) => path.slice(path.lastIndexOf('/') + 1);

const httpProtocol = {
  name: 'HTTP',
  missCode: 501,
  createStub: (json) => ({ reply: { json } }),

  listen: (respond, getResponseHeaders) =>
    startUpstream(({ url, body, headers }, response) => {
      response.setHeaders(new Map(Object.entries(getResponseHeaders(headers))));
      return respond({ operation: parseOperation(url), message: JSON.parse(body), headers });
    }),

  async exchange(url, operation, json, requestHeaders) {
    const { status, result, headers, text } = await sendRequest(url, getOperationPath(operation), {
      json,
      headers: requestHeaders,
    });
    return { result, headers, ...(status === 200 ? { message: JSON.parse(text) } : { code: status, error: text }) };
  },
};

const grpcProtocol = {
  name: 'gRPC',
  missCode: grpc.status.UNIMPLEMENTED,
  config: { protos: [PROTO] },
  createStub: (json) => ({ reply: { json } }),

  async listen(respond, getResponseHeaders) {
    const handleCall = async (operation, call) => {
      const headers = call.metadata.getMap();
      call.sendMetadata(toMetadata(getResponseHeaders(headers)));
      return respond({ operation, message: call.request, headers });
    };
    const shop = await startShop({
      Get: async (call, done) => done(null, await handleCall('Get', call)),
      async List(call) {
        call.write(await handleCall('List', call));
        call.end();
      },
    });
    // grpc-js doesn't report connections, so a TCP listener counts them and injects them into the server.
    const injector = shop.server.createConnectionInjector(grpc.ServerCredentials.createInsecure());
    const listener = createServer((socket) => {
      upstream.connections++;
      injector.injectConnection(socket);
    });
    await once(listener.listen(0, '127.0.0.1'), 'listening');
    const upstream = {
      url: `http://127.0.0.1:${listener.address().port}`,
      connections: 0,
      close() {
        listener.close();
        shop.close();
      },
    };
    onTestFinished(upstream.close);
    return upstream;
  },

  async exchange(url, operation, message, requestHeaders) {
    const client = createShopClient(url);
    const outcome = await client[operation.toLowerCase()](message, requestHeaders);
    client.raw.close();
    const { code, details, messages, headers = {}, trailers } = outcome;
    const result = trailers[RESULT_HEADER] ?? headers[RESULT_HEADER];
    return { result, headers, ...(code === grpc.status.OK ? { message: messages[0] } : { code, error: details }) };
  },
};

const webSocketProtocol = {
  name: 'WebSocket',
  missCode: POLICY_VIOLATION,
  createStub: (json) => ({ conversation: { rules: [{ reply: { json }, close: { code: NORMAL_CLOSURE } }] } }),

  /** The server closes the socket after it responds, so a completed call has already been saved. */
  async listen(respond, getResponseHeaders) {
    const upstream = await startUpstream();
    new WebSocketServer({ server: upstream.server })
      .on('headers', (lines, { headers }) =>
        lines.push(...Object.entries(getResponseHeaders(headers)).map(([name, value]) => `${name}: ${value}`)),
      )
      .on('connection', (socket, { url, headers }) =>
        socket.once('message', async (data) => {
          const message = await respond({ operation: parseOperation(url), message: JSON.parse(data), headers });
          socket.send(JSON.stringify(message));
          socket.close(NORMAL_CLOSURE);
        }),
      );
    return upstream;
  },

  async exchange(url, operation, message, requestHeaders) {
    const socket = new WebSocket(url.replace('http', 'ws') + getOperationPath(operation), { headers: requestHeaders });
    onTestFinished(() => socket.terminate());
    const outcome = await new Promise((resolve, reject) => {
      let headers;
      let response;
      socket
        .on('error', reject)
        .on('upgrade', (incoming) => (headers = incoming.headers))
        .on('open', () => socket.send(JSON.stringify(message)))
        .on('message', (data) => (response ??= JSON.parse(data)))
        .on('close', (code, reason) =>
          resolve({ headers, ...(code === NORMAL_CLOSURE ? { message: response } : { code, error: String(reason) }) }),
        )
        .on('unexpected-response', async (_, rejection) =>
          resolve({ headers: rejection.headers, code: rejection.statusCode, error: await text(rejection) }),
        );
    });
    return {
      ...outcome,
      result: outcome.headers[RESULT_HEADER] && (await fetchLastResult(url, requestHeaders[CASSETTE_HEADER])),
    };
  },
};

/**
 * Returns the result of the last journal entry in `cassette`.
 *
 * The handshake response precedes the message that determines the result, so only the journal has the final value.
 * WebSocket calls whose `result` is asserted must therefore not overlap, unless each has its own cassette.
 */
async function fetchLastResult(url, cassette) {
  const { origin, pathname } = new URL(url);
  const target = `${pathname.replace(/\/$/, '')}/__wsrec/requests`;
  const journal = await sendRequest(origin, target, { headers: cassette ? { [CASSETTE_HEADER]: cassette } : {} });
  return JSON.parse(journal.text).at(-1)?.result;
}

function createDriver({ listen, exchange, config: requiredConfig, ...properties }) {
  return {
    ...properties,
    createProject: (config) => new Project((requiredConfig ?? config) && { ...requiredConfig, ...config }),
    async startUpstream(respond = ({ number }) => ({ name: `reply ${number}` }), { headers = () => ({}) } = {}) {
      const requests = [];
      const upstream = await listen((request) => respond({ ...request, number: requests.push(request) }), headers);
      return Object.assign(upstream, { requests });
    },
    call: ({ url }, message, { operation = 'Get', headers = {} } = {}) => exchange(url, operation, message, headers),
  };
}

export const PROTOCOLS = [httpProtocol, grpcProtocol, webSocketProtocol].map(createDriver);

/** Returns a `respond` callback that responds to the nth request with the nth of `names`. */
export const respondWithNames =
  (...names) =>
  ({ number }) => ({ name: names[number - 1] });

/** Invokes `call` serially `count` times, and returns the `name` of each response message. */
export async function collectNames(count, call) {
  const names = [];
  while (names.length < count) names.push((await call()).message?.name);
  return names;
}
