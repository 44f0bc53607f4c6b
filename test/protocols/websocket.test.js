import { on, once } from 'node:events';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { sendRaw } from '../support/client.js';
import { Project } from '../support/project.js';
import { createLatch, startUpstream } from '../support/upstream.js';

/**
 * Starts a server that sends a greeting, echoes binary messages reversed, and responds to text with all text so far.
 */
async function startChat(onClose) {
  const upstream = await startUpstream();
  const verifyClient = ({ req }, done) =>
    req.url === '/private' ? done(false, 401, 'Log in first', { 'WWW-Authenticate': 'Bearer' }) : done(true);
  new WebSocketServer({ server: upstream.server, verifyClient, handleProtocols: (offered) => [...offered].at(-1) }).on(
    'connection',
    (socket, { url }) => {
      const history = [];
      socket.send(`welcome to ${url}`);
      socket.on('close', (code) => onClose?.(code));
      socket.on('message', (data, isBinary) => {
        if (isBinary) socket.send(data.reverse());
        else if (String(data) === 'bye') socket.close(4001, 'à bientôt');
        else if (String(data) === 'crash') socket.terminate();
        else if (data.includes('jsonrpc'))
          socket.send(JSON.stringify({ id: JSON.parse(data).id, result: { access_token: 'Zx81-live-Qm4p-77ab' } }));
        else {
          history.push(data);
          socket.send(history.join('>'));
        }
      });
    },
  );
  return upstream;
}

/** Sends each message after the response to the previous one, then closes the socket unless the server has. */
async function runConversation({ url }, messages, { path = '/chat', protocols, headers } = {}) {
  const socket = new WebSocket(url.replace('http', 'ws') + path, protocols, { headers });
  const closed = once(socket, 'close');
  const incoming = on(socket, 'message');
  const received = [];
  for (const message of [undefined, ...messages]) {
    if (message !== undefined) socket.send(message);
    const next = await Promise.race([incoming.next(), closed]);
    if (next.value) received.push(next.value[1] ? next.value[0] : String(next.value[0]));
  }
  socket.close(4000);
  const [code, reason] = await closed;
  return { received, code, reason: String(reason), protocol: socket.protocol };
}

test('replays text, binary, the greeting, the subprotocol and the close code, and distinguishes conversations', async () => {
  const project = new Project();
  const clientClosed = createLatch();
  const upstream = await startChat((code) => code === 4000 && clientClosed.open());
  const runSession = async (wsrec, order) => {
    expect(
      await runConversation(wsrec, ['a', Buffer.from('ab'), 'bye'], { path: '/chat?room=1', protocols: ['v1', 'v2'] }),
    ).toEqual({
      received: ['welcome to /chat?room=1', 'a', Buffer.from('ba')],
      code: 4001,
      reason: 'à bientôt',
      protocol: 'v2',
    });
    for (const last of order)
      expect(await runConversation(wsrec, ['hi', last])).toMatchObject({
        received: ['welcome to /chat', 'hi', `hi>${last}`],
        code: 4000,
      });
  };
  await project.record(upstream, (wsrec) => runSession(wsrec, ['left', 'right']));
  await clientClosed.opened;
  await upstream.close();
  const wsrec = await project.clone().serve();
  await runSession(wsrec, ['right', 'left']);
  expect((await wsrec.send('/chat')).text).toMatch(/protocol\n +recorded: a conversation/);
  expect((await wsrec.stop()).stderr).toContain('3 replayed, 1 missed');
});

test('matches and redacts JSON messages like JSON bodies', async () => {
  const project = new Project('ignore: [$..at]');
  await project.record(await startChat(), (wsrec) =>
    runConversation(wsrec, ['{"jsonrpc":"2.0","method":"login","id":1,"params":{"password":"Zx81-pw","at":1}}']),
  );
  expect(project.dumpFiles()).not.toContain('Zx81');
  const { received } = await runConversation(await project.serve(), [
    '{ "params": {"password": "dummy", "at": 2}, "id": 9, "method": "login", "jsonrpc": "2.0" }',
  ]);
  expect(JSON.parse(received[1])).toEqual({ id: 9, result: { access_token: expect.stringMatching(/^redacted-/) } });
});

test('closes the socket with a reason and counts a miss on an unrecorded message', async () => {
  const project = new Project();
  const upstream = await startChat();
  await project.record(upstream, (wsrec) => runConversation(wsrec, ['{"a":1}', 'x']));
  const wsrec = await project.serve();
  for (const messages of [['{"a":2}'], ['{"a":1}', Buffer.from('x')]]) {
    expect(await runConversation(wsrec, messages)).toMatchObject({
      code: 1008,
      reason: expect.stringContaining('no recording'),
    });
  }
  await expect(runConversation(wsrec, [], { path: '/other' })).rejects.toThrow('501');
  expect((await wsrec.stop()).stderr).toMatch(/\$\.a in message 1[^]*ignore: \[\$\.a\][^]*message 2[^]*3 missed/);

  const { value } = await project.record(
    upstream,
    (proxy) => runConversation(proxy, ['{"a":1}', 'y']),
    '--mode',
    'serve-transparent',
  );
  expect(value.received).toEqual(['welcome to /chat', '{"a":1}', '{"a":1}>y']);
  expect(project.files()).toHaveLength(1);
});

test('records a rejected upgrade as an HTTP response', async () => {
  const project = new Project();
  const expectRejection = async ({ url }) => {
    const [, response] = await once(new WebSocket(`${url.replace('http', 'ws')}/private`), 'unexpected-response');
    expect([response.statusCode, response.headers['www-authenticate'], await text(response)]).toEqual([
      401,
      'Bearer',
      'Log in first',
    ]);
  };
  await project.record(await startChat(), expectRejection);
  await expectRejection(await project.serve());
});

test('propagates and does not save a dropped connection, and does not forward an invalid handshake', async () => {
  const project = new Project();
  const upstream = await startChat();
  await project.record(upstream, async (wsrec) => {
    expect((await runConversation(wsrec, ['crash'])).code).toBe(1006);
    expect(await sendRaw(wsrec.port, 'GET / HTTP/1.1\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n')).toMatch(
      /^HTTP\/1.1 400[^]*Sec-WebSocket-Key/,
    );
  });
  expect([project.files(), upstream.connections]).toEqual([[], 1]);
});

test('saves a conversation that is open when wsrec stops', async () => {
  const project = new Project();
  await project.record(await startChat(), ({ url }) => once(new WebSocket(url.replace('http', 'ws')), 'message'));
  expect(project.exchanges()).toMatchObject([
    { response: { open: true, body: { events: [{ text: ['welcome to /'] }] } } },
  ]);
});
