import { once } from 'node:events';
import { request } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { Project } from '../support/project.js';

async function startServer(options) {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0, ...options });
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  return { server, url: `http://127.0.0.1:${server.address().port}` };
}

/** Sends a raw upgrade request, because the ws client rejects a server that selects no subprotocol. */
async function offerSubprotocols({ url }, protocols) {
  const headers = {
    connection: 'upgrade',
    upgrade: 'websocket',
    'sec-websocket-version': 13,
    'sec-websocket-key': Buffer.alloc(16).toString('base64'),
    'sec-websocket-protocol': protocols,
  };
  const outgoing = request(url, { headers }).end();
  const [response, socket] = await Promise.race([once(outgoing, 'upgrade'), once(outgoing, 'response')]);
  socket?.destroy();
  return [response.statusCode, response.headers['sec-websocket-protocol']];
}

test('lets the server select one of the offered subprotocols or none', async () => {
  const upstream = await startServer({ handleProtocols: (offered) => offered.has('v2') && 'v2' });
  const checkSubprotocols = async (wsrec) => {
    expect(await offerSubprotocols(wsrec, 'v0, v1')).toEqual([101, undefined]);
    expect(await offerSubprotocols(wsrec, 'v1, v2')).toEqual([101, 'v2']);
  };
  const project = new Project();
  await project.record(upstream, checkSubprotocols);
  await checkSubprotocols(await project.serve());
});

test('forwards pings, and on SIGTERM closes both sides with 1001 and saves the conversation', async () => {
  const upstream = await startServer();
  const project = new Project();
  const wsrec = await project.start(['record', '--upstream', upstream.url]);
  const client = new WebSocket(wsrec.url);
  const [[serverSocket]] = await Promise.all([once(upstream.server, 'connection'), once(client, 'open')]);
  client.ping('alive');
  const payloads = await Promise.all([once(serverSocket, 'ping'), once(client, 'pong')]);
  expect(payloads.map(String)).toEqual(['alive', 'alive']);
  serverSocket.send('hello');
  await once(client, 'message');

  const [[clientCode], [serverCode], { status }] = await Promise.all([
    once(client, 'close'),
    once(serverSocket, 'close'),
    wsrec.stop(),
  ]);
  expect([clientCode, serverCode, status]).toEqual([1001, 1001, 0]);
  expect(project.exchanges()).toMatchObject([{ response: { open: true, body: { events: [{ text: ['hello'] }] } } }]);
});
