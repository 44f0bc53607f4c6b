import { once } from 'node:events';
import { join } from 'node:path';
import { promisify } from 'node:util';
import grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { ReflectionService } from '@grpc/reflection';
import { onTestFinished } from 'vitest';
import { ROOT } from './project.js';

export const PROTO = join(ROOT, 'test/fixtures/shop.proto');
const definition = loadSync(PROTO, { longs: String, enums: String });
const { Shop } = grpc.loadPackageDefinition(definition).shop.v1;

export function toMetadata(object) {
  const metadata = new grpc.Metadata();
  for (const [name, value] of Object.entries(object)) metadata.add(name, value);
  return metadata;
}

/** Starts a grpc-js server for shop.proto. `Chat` responds to each message with all names received so far. */
export async function startShop({ reflection, tls, options, ...handlers } = {}) {
  const server = new grpc.Server(options);
  const shop = { calls: 0 };
  const withCallCount =
    (handler) =>
    (...args) => {
      shop.calls++;
      return handler(...args);
    };
  const methods = {
    Get: ({ request }, done) => done(null, { ...request, name: `${request.name} ${shop.calls}` }),
    List(call) {
      for (const name of ['a', 'b', 'c']) call.write({ name });
      call.end();
    },
    async Sum(call, done) {
      const names = [];
      call.on('data', ({ name }) => names.push(name)).on('end', () => done(null, { name: names.join('+') }));
    },
    Chat(call) {
      const names = [];
      call.write({ name: 'welcome' });
      call.on('data', ({ name }) => {
        names.push(name);
        call.write({ name: names.join('>') });
      });
      call.on('end', () => call.end());
    },
    ...handlers,
  };
  server.addService(
    Shop.service,
    Object.fromEntries(Object.entries(methods).map(([name, handler]) => [name, withCallCount(handler)])),
  );
  if (reflection) new ReflectionService(definition).addToServer(server);
  const credentials = tls
    ? grpc.ServerCredentials.createSsl(null, [{ private_key: Buffer.from(tls.key), cert_chain: Buffer.from(tls.cert) }])
    : grpc.ServerCredentials.createInsecure();
  const port = await promisify(server.bindAsync).call(server, '127.0.0.1:0', credentials);
  onTestFinished(() => server.forceShutdown());
  return Object.assign(shop, {
    url: tls ? `https://localhost:${port}` : `http://127.0.0.1:${port}`,
    server,
    close: () => server.forceShutdown(),
  });
}

/** Creates a grpc-js client for shop.proto. Each call resolves to its messages, headers, status and trailers. */
export function createShopClient(url, { ca, ...options } = {}) {
  const credentials = ca ? grpc.credentials.createSsl(Buffer.from(ca)) : grpc.credentials.createInsecure();
  const client = new Shop(new URL(url).host, credentials, {
    'grpc.enable_http_proxy': 0,
    'grpc.use_local_subchannel_pool': 1,
    ...options,
  });
  onTestFinished(() => client.close());
  const observeCall = (startCall) =>
    new Promise((resolve) => {
      const outcome = { messages: [] };
      const call = startCall((_, message) => message && outcome.messages.push(message));
      const drained = call.readable
        ? new Promise((done) =>
            call
              .on('data', (message) => outcome.messages.push(message))
              .on('end', done)
              .on('error', done),
          )
        : undefined;
      call.on('metadata', (metadata) => (outcome.headers = metadata.getMap()));
      call.on('status', async ({ code, details, metadata }) => {
        await drained;
        resolve({
          ...outcome,
          names: outcome.messages.map(({ name }) => name),
          code,
          details,
          trailers: metadata.getMap(),
        });
      });
    });
  return {
    raw: client,
    get: (item, headers = {}, options = {}) =>
      observeCall((done) => client.Get(item, toMetadata(headers), options, done)),
    list: (item, headers = {}) => observeCall(() => client.List(item, toMetadata(headers))),
    sum: (...names) =>
      observeCall((done) => {
        const call = client.Sum(done);
        for (const name of names) call.write({ name });
        return call.end();
      }),
    /** Sends each name after the previous server message has arrived. */
    chat: (...names) =>
      observeCall(() => {
        const call = client.Chat();
        (async () => {
          for (const name of names) {
            await once(call, 'data');
            call.write({ name });
          }
          await once(call, 'data');
          call.end();
        })().catch(() => {});
        return call;
      }),
  };
}
