// A Vitest suite whose calls to wsrec come from other processes and threads. Each path starts with its test's title.
import { exec, execFileSync, execSync, fork, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { Worker } from 'node:worker_threads';
import axios from 'axios';
import { afterAll, beforeAll, expect, test } from 'vitest';
import WebSocket from 'ws';
import 'wsrec/vitest';

const { WSREC_URL, THIRD_PARTY } = process.env;
const node = process.execPath;
const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
let application;
let url;
let session;

beforeAll(async () => {
  application = spawn(node, ['application.cjs'], { env: { API: WSREC_URL }, stdio: ['ignore', 'pipe', 'inherit'] });
  const [port, http2Port] = JSON.parse((await once(application.stdout, 'data'))[0]);
  url = `http://127.0.0.1:${port}`;
  session = http2.connect(`http://127.0.0.1:${http2Port}`);
});
afterAll(() => {
  session.destroy();
  application.kill();
});

/** Sends the body after the server has started to handle the request, on the one connection of `agent`. */
async function postSlowly(path) {
  const headers = { host: 'shop.example', 'content-type': 'application/json', expect: '100-continue' };
  const request = http.request(url + path, { method: 'POST', agent, headers }).on('continue', () => request.end('{}'));
  return text((await once(request, 'response'))[0]);
}

for (const title of ['a', 'b']) {
  test.concurrent(title, async () => {
    const socket = new WebSocket(url.replace('http', 'ws'));
    await once(socket, 'open');
    socket.send(`/${title}-websocket`);
    await once(socket, 'message');
    socket.close();
    const receivedHeaders = [
      await postSlowly(`/${title}-body`),
      await (await fetch(`${url}/redirect?to=/${title}-fetch`)).text(),
      await text(session.request({ ':method': 'POST', ':path': `/${title}-http2` }).end('body')),
    ];
    expect(receivedHeaders.join()).not.toContain('wsrec');
  });
}

test('children', async () => {
  writeFileSync('child.cjs', `require('http').get('${WSREC_URL}/children-' + process.argv[2], (r) => r.resume());`);
  const env = {};
  spawnSync(node, ['child.cjs', 'spawnSync']);
  execFileSync(node, ['child.cjs', 'execFileSync'], { env });
  execSync(`"${node}" child.cjs execSync`, { env });
  await Promise.all([
    promisify(exec)(`"${node}" child.cjs exec`, { env }),
    once(fork('child.cjs', ['fork'], { execArgv: [] }), 'exit'),
    once(new Worker('./child.cjs', { argv: ['worker'] }), 'exit'),
    once(new Worker('./child.cjs', { argv: ['workerEnv'], env }), 'exit'),
  ]);
});

test('others', async () => {
  const redirectUrl = `${url}/redirect?to=${THIRD_PARTY}`;
  await fetch(redirectUrl);
  await axios.get(redirectUrl);
  await axios.get(THIRD_PARTY, { headers: { host: 'shop.example' } });
  // A process without the preload names no test, although a hook started the server.
  const call = `fetch('${url}/unnamed').then((response) => response.text())`;
  execSync(`NODE_OPTIONS= "${node}" -e "${call}"`);
  await axios.get(`${url}/others-baggage`, { headers: { baggage: 'user=1, wsrec-cassette=chosen' } });
});
