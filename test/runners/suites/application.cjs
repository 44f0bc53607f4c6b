// An application server over HTTP/1 and HTTP/2. For `/NAME` it calls `/NAME` at API, and responds with the headers that
// it received. It prints its ports.
const http = require('node:http');
const http2 = require('node:http2');
const express = require('express');
const { WebSocketServer } = require('ws');

const { API, PORT = 0 } = process.env;
const callApi = async (path) => (await fetch(API + path)).text();
// Opened before any request, and shared by all.
const apiSession = http2.connect(API);

const app = express().use(express.json());
app.get('/redirect', (request, response) => response.redirect(request.query.to));
app.get('/favicon.ico', (request, response) => response.end());
app.all('/:name', async (request, response) => {
  await callApi(request.url);
  response.json([request.headers, request.headersDistinct, request.rawHeaders]);
});
const server = http.createServer(app);
new WebSocketServer({ server }).on('connection', (socket, { url }) =>
  socket.on('message', (path) => callApi(path).then(() => socket.send(url))),
);

const http2Server = http2.createServer((request, response) =>
  request.resume().on('end', () => {
    const stream = apiSession.request({ ':path': request.url }).resume();
    stream.on('end', () => response.end(JSON.stringify([request.headers, request.rawHeaders])));
  }),
);

server.listen(PORT, '127.0.0.1', () =>
  http2Server.listen(0, '127.0.0.1', async () => {
    await callApi('/outside');
    console.log(JSON.stringify([server.address().port, http2Server.address().port]));
  }),
);
