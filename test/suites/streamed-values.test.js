import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { Project } from '../support/project.js';
import { listGeneratedValues, recordAndLearn, recordTraffic, replayTraffic } from '../support/runs.js';
import { createShopClient, PROTO, startShop } from '../support/shop.js';
import { startUpstream } from '../support/upstream.js';

const splitGreeting = (name) => `Hello ${name}, and again ${name}.`.match(/.{1,7}/g);
const generateName = () => `user-${randomUUID()}`;

function createLineTransport(type, prefix, delimiter) {
  return {
    startService: () =>
      startUpstream(({ body }, response) => {
        response.setHeader('Content-Type', type);
        for (const content of splitGreeting(JSON.parse(body).name))
          response.write(prefix + JSON.stringify({ choices: [{ index: 0, delta: { content } }] }) + delimiter);
        response.end();
      }),
    async readDeltas(wsrec, name) {
      const events = (await wsrec.text('/chat', { json: { name } })).trim().split(delimiter);
      return events.map((event) => JSON.parse(event.slice(prefix.length)).choices[0].delta.content);
    },
  };
}

const TRANSPORTS = {
  'server-sent events': createLineTransport('text/event-stream', 'data: ', '\n\n'),
  NDJSON: createLineTransport('application/x-ndjson', '', '\n'),
  gRPC: {
    config: { protos: [PROTO] },
    startService: () =>
      startShop({
        List(call) {
          for (const name of splitGreeting(call.request.name)) call.write({ name });
          call.end();
        },
      }),
    async readDeltas({ url }, name) {
      const client = createShopClient(url);
      const { names } = await client.list({ name });
      client.raw.close();
      return names;
    },
  },
  WebSocket: {
    async startService() {
      const upstream = await startUpstream();
      new WebSocketServer({ server: upstream.server }).on('connection', (socket) =>
        socket.once('message', (data) => {
          for (const delta of splitGreeting(JSON.parse(data).name)) socket.send(JSON.stringify({ delta }));
          socket.close(1000);
        }),
      );
      return upstream;
    },
    async readDeltas({ url }, name) {
      const deltas = [];
      const socket = new WebSocket(url.replace('http', 'ws'));
      socket.on('open', () => socket.send(JSON.stringify({ name })));
      socket.on('message', (data) => deltas.push(JSON.parse(data).delta));
      await once(socket, 'close');
      return deltas;
    },
  },
};

test.for(Object.keys(TRANSPORTS))('replaces a generated name that spans several events, over %s', async (key) => {
  const { config, startService, readDeltas } = TRANSPORTS[key];
  const project = new Project(config);
  await recordAndLearn(project, await startService(), (wsrec) => readDeltas(wsrec, generateName()));
  expect(listGeneratedValues(project)).toHaveLength(1);
  const name = generateName();
  expect(await replayTraffic(project, (wsrec) => readDeltas(wsrec, name))).toEqual(splitGreeting(name));
});

test('echoes an ignored value that spans several events', async () => {
  const { startService, readDeltas } = TRANSPORTS.NDJSON;
  const project = new Project({ ignore: ['$.name'] });
  await recordTraffic(project, await startService(), (wsrec) => readDeltas(wsrec, generateName()));
  const name = generateName();
  expect(await replayTraffic(project, (wsrec) => readDeltas(wsrec, name))).toEqual(splitGreeting(name));
});
