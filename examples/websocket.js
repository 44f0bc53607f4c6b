// A WebSocket on which the server sends the first message and closes the connection.
import { once } from 'node:events';
import { WebSocket, WebSocketServer } from 'ws';
import { getClientCommand, recordAndReplay } from './record-and-replay.js';

if (process.env.WSREC_URL) {
  const socket = new WebSocket(`${process.env.WSREC_URL}/quotes`);
  socket.once('message', () => socket.send(JSON.stringify({ watch: 'IBM' })));
  socket.on('message', (data) => console.log(String(data))).on('close', (code) => console.log(`closed with ${code}`));
} else {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 }).on('connection', (socket) => {
    socket.send('ready');
    socket.on('message', (data) => socket.send(`${JSON.parse(data).watch} is at 14250`, () => socket.close(1000)));
  });
  await once(server, 'listening');
  await recordAndReplay({
    service: { url: `http://127.0.0.1:${server.address().port}`, close: () => server.close() },
    client: getClientCommand(import.meta.url),
  });
}
