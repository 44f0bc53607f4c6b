import { once } from 'node:events';
import { createServer } from 'node:http';
import { Server } from 'socket.io';
import { io } from 'socket.io-client';
import { expect, onTestFinished, test } from 'vitest';
import { Project } from '../support/project.js';

async function startChat() {
  const listener = createServer();
  const server = new Server(listener);
  server.on('connection', (socket) => {
    let count = 0;
    socket.emit('welcome', { open: true });
    socket.on('count', (acknowledge) => acknowledge(++count));
    socket.on('join', (room, acknowledge) => {
      socket.join(room);
      acknowledge(room);
    });
    socket.on('say', (room, text) => server.to(room).emit('said', { room, text }));
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close());
  return { url: `http://127.0.0.1:${listener.address().port}` };
}

function connectSocket({ url }, transports) {
  const socket = io(url, { transports, reconnection: false, forceNew: true });
  onTestFinished(() => void socket.close());
  return socket;
}

const waitForEvent = (socket, event) => new Promise((resolve) => socket.once(event, resolve));

async function runChat(wsrec, transports, room = 'lobby') {
  const socket = connectSocket(wsrec, transports);
  expect(await waitForEvent(socket, 'welcome')).toEqual({ open: true });
  for (const count of [1, 2, 3]) expect(await socket.emitWithAck('count')).toBe(count);
  expect(await socket.emitWithAck('join', room)).toBe(room);
  for (const text of ['hello', 'hello', 'bye']) {
    const broadcast = waitForEvent(socket, 'said');
    socket.emit('say', room, text);
    expect(await broadcast).toEqual({ room, text });
  }
  const { engine } = socket.io;
  expect(engine.transport.name).toBe(transports.at(-1));
  socket.close();
  await waitForEvent(engine, 'close');
}

test.for([[['polling']], [['websocket']], [['polling', 'websocket']]])(
  'replays socket.io over %j with no configuration, also after a reset',
  async ([transports]) => {
    const project = new Project();
    await project.record(await startChat(), (wsrec) => runChat(wsrec, transports));

    const wsrec = await project.clone().serve();
    await runChat(wsrec, transports);
    await wsrec.send('/__wsrec/reset', { method: 'POST' });
    await runChat(wsrec, transports);
    expect((await wsrec.stop()).stderr).not.toContain('miss');
  },
);

test('misses on a surplus session instead of repeating the last one', async () => {
  const project = new Project();
  await project.record(await startChat(), (wsrec) => runChat(wsrec, ['polling']));
  const wsrec = await project.serve();
  await runChat(wsrec, ['polling']);

  expect(await waitForEvent(connectSocket(wsrec, ['polling']), 'connect_error')).toMatchObject({ description: 501 });
});
