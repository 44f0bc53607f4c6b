import { on, once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import WebSocket from 'ws';
import { serveStubs, repeatSerially } from '../support/stubs.js';

function openSocket({ url }, path, ...options) {
  const socket = new WebSocket(url.replace('http', 'ws') + path, ...options);
  onTestFinished(() => socket.on('error', () => {}).terminate());
  const messages = on(socket, 'message');
  const receiveMessage = async () => {
    const [data, isBinary] = (await messages.next()).value;
    return isBinary ? data : String(data);
  };
  const sendAndReceive = (message) => {
    socket.send(message);
    return receiveMessage();
  };
  const closed = new Promise((resolve) => socket.on('close', (code, reason) => resolve([code, String(reason)])));
  return { socket, receiveMessage, sendAndReceive, closed, opened: once(socket, 'open') };
}

test('sends onConnect messages, responds by rule or default, and closes with a code', async () => {
  const conversation = {
    protocol: 'chat.v2',
    onConnect: ['hello {{request.params.room}}', { base64: 'AAE=' }],
    rules: [
      { when: { body: 'ping' }, reply: 'pong' },
      {
        when: { '$.type': 'say' },
        reply: [{ json: { said: '{{request.json.text}}' } }, { body: '{"again": "{{request.json.text}}"}', delay: 5 }],
      },
      { when: { body: { startsWith: 'bye' } }, reply: 'so long', close: { code: 4001, reason: 'Left' } },
    ],
    default: 'what is {{request.body}}?',
  };
  const wsrec = await serveStubs([{ when: { path: '/rooms/:room' }, conversation }]);
  const { socket, receiveMessage, sendAndReceive, closed } = openSocket(wsrec, '/rooms/a', ['chat.v1', 'chat.v2']);
  expect([await receiveMessage(), await receiveMessage(), socket.protocol]).toEqual([
    'hello a',
    Buffer.from([0, 1]),
    'chat.v2',
  ]);
  expect([await sendAndReceive('ping'), await sendAndReceive('{{uuid}}')]).toEqual(['pong', 'what is {{uuid}}?']);
  const text = 'a"\n<{{uuid}}';
  expect(
    [await sendAndReceive(JSON.stringify({ type: 'say', text })), await receiveMessage()].map((message) =>
      JSON.parse(message),
    ),
  ).toEqual([{ said: text }, { again: text }]);
  expect([await sendAndReceive('bye now'), await closed]).toEqual(['so long', [4001, 'Left']]);
  expect(await wsrec.text('/rooms/a')).toContain('it handles only WebSockets and bidirectional calls');
});

test('echoes text and binary messages in order', async () => {
  const { socket, receiveMessage, opened } = openSocket(await serveStubs([{ conversation: { echo: true } }]), '/');
  await opened;
  const messages = Array.from({ length: 200 }, (_, i) => (i % 2 ? Buffer.from([i]) : `{{${i}`));
  for (const message of messages) socket.send(message);
  expect(await repeatSerially(200, receiveMessage)).toEqual(messages);
});

test('sends periodic pushes, and closes after the last one or after a delay', async () => {
  const wsrec = await serveStubs([
    {
      when: { path: '/three' },
      conversation: { pushes: [{ every: '5ms', times: 3, json: { n: '{{index}}' } }], close: 1001 },
    },
    {
      when: { path: '/timed' },
      conversation: { pushes: [{ every: 5, body: 'tick' }], close: { after: '50ms', code: 1006 } },
    },
    { when: { path: '/endless' }, conversation: { pushes: [{ every: 5, body: 'tick' }] } },
  ]);
  const [finiteClient, timedClient, disconnectingClient, connectedClient] = [
    '/three',
    '/timed',
    '/endless',
    '/endless',
  ].map((path) => openSocket(wsrec, path));
  expect([await repeatSerially(3, finiteClient.receiveMessage), await finiteClient.closed]).toEqual([
    ['{"n":0}', '{"n":1}', '{"n":2}'],
    [1001, ''],
  ]);
  expect(await timedClient.closed).toEqual([1006, '']);
  await Promise.all([disconnectingClient.receiveMessage(), connectedClient.receiveMessage()]);
  disconnectingClient.socket.terminate();
  expect(await wsrec.stop()).toMatchObject({ status: 0, stderr: expect.stringContaining('4 requests: 4 stubbed\n') });
});

test('rejects, resets or proxies a handshake', async () => {
  const upstream = await serveStubs([{ conversation: { default: 'real {{request.body}}' } }]);
  const wsrec = await serveStubs([
    { when: { path: '/locked' }, auth: { bearer: 'the-token' }, conversation: { echo: true } },
    { when: { path: '/reset' }, reply: { fault: 'reset' } },
    { when: { path: '/on' }, reply: { proxy: upstream.url } },
  ]);
  for (const [path, error] of [
    ['/locked', '401'],
    ['/reset', 'ECONNRESET'],
    ['/none', '501'],
  ])
    await expect(openSocket(wsrec, path).opened).rejects.toThrow(error);
  const proxiedClient = openSocket(wsrec, '/on');
  await proxiedClient.opened;
  expect(await proxiedClient.sendAndReceive('x')).toBe('real x');
});
