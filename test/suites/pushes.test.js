import { once } from 'node:events';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { sendRequest } from '../support/client.js';
import { Project } from '../support/project.js';
import { recordTraffic, startReplay } from '../support/runs.js';
import { PROTO, createShopClient, startShop } from '../support/shop.js';
import { repeatSerially } from '../support/stubs.js';
import { startUpstream } from '../support/upstream.js';

const postOrder = ({ url }, name) => sendRequest(url, '/orders', { json: { name } });

/**
 * Each upstream sends "hello" on a stream, pushes the name of each order that is placed on another connection, and ends
 * the stream after the order "last". `listen` resolves when the stream ends.
 */
const STREAMS = [
  {
    name: 'a WebSocket',
    placeOrder: postOrder,
    async startUpstream() {
      const upstream = await startUpstream(({ body }) => {
        const { name } = JSON.parse(body);
        for (const socket of sockets.clients) {
          socket.send(name);
          if (name === 'last') socket.close(1000);
        }
        return 'placed';
      });
      const sockets = new WebSocketServer({ server: upstream.server });
      sockets.on('connection', (socket) => socket.send('hello'));
      return upstream;
    },
    listen({ url }, received) {
      const socket = new WebSocket(`${url.replace('http', 'ws')}/feed`);
      onTestFinished(() => socket.terminate());
      return once(
        socket.on('message', (data) => received.push(String(data))),
        'close',
      );
    },
  },
  {
    name: 'server-sent events',
    placeOrder: postOrder,
    startUpstream() {
      let stream;
      return startUpstream(({ method, body }, response) => {
        if (method === 'GET') {
          stream = response;
          stream.setHeader('Content-Type', 'text/event-stream').write('data: hello\n\n');
          return;
        }
        const { name } = JSON.parse(body);
        stream.write(`data: ${name}\n\n`);
        if (name === 'last') stream.end();
        return 'placed';
      });
    },
    listen: ({ url }, received) =>
      sendRequest(url, '/feed', { onPart: (part) => received.push(...String(part).match(/(?<=data: )\w+/g)) }),
  },
  {
    name: 'a gRPC stream',
    config: { protos: [PROTO] },
    async placeOrder({ url }, name) {
      const client = createShopClient(url);
      await client.sum(name);
      client.raw.close();
    },
    startUpstream() {
      let stream;
      return startShop({
        List(call) {
          stream = call;
          stream.write({ name: 'hello' });
        },
        Sum: (call, done) =>
          call
            .on('data', ({ name }) => {
              stream.write({ name });
              if (name === 'last') stream.end();
            })
            .on('end', () => done(null, { name: 'placed' })),
      });
    },
    async listen({ url }, received) {
      const { raw } = createShopClient(url);
      await once(
        raw.List({}).on('data', ({ name }) => received.push(name)),
        'end',
      );
      raw.close();
    },
  },
];

describe.each(STREAMS)('over $name', ({ config, startUpstream, listen, placeOrder }) => {
  /** Places two orders, and returns the messages received before each order and at the end of the stream. */
  async function runSuite(wsrec) {
    const received = [];
    const stages = [];
    const ended = listen(wsrec, received);
    for (const [i, name] of ['first', 'last'].entries()) {
      await expect.poll(() => received.length).toBeGreaterThan(i);
      // A push that was not delayed would arrive during these round trips.
      await repeatSerially(5, () => wsrec.send('/__wsrec/health'));
      stages.push(received.join(' '));
      await placeOrder(wsrec, name);
    }
    await ended;
    return [...stages, received.join(' ')];
  }
  const STAGES = ['hello', 'hello first', 'hello first last'];

  async function createRecordedProject() {
    const project = new Project(config);
    expect(await recordTraffic(project, await startUpstream(), runSuite)).toEqual(STAGES);
    return project;
  }

  test('delays a push until the write that caused it, also after a reset', async () => {
    const wsrec = await startReplay(await createRecordedProject());
    expect(await runSuite(wsrec)).toEqual(STAGES);
    await wsrec.reset();
    expect(await runSuite(wsrec)).toEqual(STAGES);
    expect(wsrec.misses).toEqual([]);
  });

  test('stores the id of the write that each push follows', async () => {
    const exchanges = (await createRecordedProject()).exchanges();
    const findId = (name) => exchanges.find(({ request }) => JSON.stringify(request).includes(`"${name}"`)).id;
    const { events } = exchanges.find(({ response }) => JSON.stringify(response).includes('hello')).response.body;
    expect(findId('first')).toEqual(expect.any(String));
    expect(events.map(({ follows }) => follows)).toEqual([undefined, findId('first'), findId('last')]);
  });

  test('sends a push after a timeout if its write never arrives', async () => {
    const wsrec = await startReplay(await createRecordedProject());
    const received = [];
    await listen(wsrec, received);
    expect(received).toEqual(['hello', 'first', 'last']);
  });
});
