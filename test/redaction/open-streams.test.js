import { once } from 'node:events';
import { get } from 'node:http';
import { createInterface } from 'node:readline';
import { createGunzip, createGzip } from 'node:zlib';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { generateSecret } from '../support/credentials.js';
import { Project } from '../support/project.js';
import { startUpstream } from '../support/upstream.js';

// In each driver, `startUpstream` sends one message and `listen` returns it. Both leave the stream open.
const webSocketDriver = {
  async startUpstream(message) {
    const upstream = await startUpstream();
    new WebSocketServer({ server: upstream.server }).on('connection', (socket) => socket.send(message));
    return upstream;
  },
  async listen(url) {
    const socket = new WebSocket(`${url.replace('http', 'ws')}/feed`);
    onTestFinished(() => socket.terminate());
    return String((await once(socket, 'message'))[0]);
  },
};

const createEventStreamDriver = (encoding) => ({
  startUpstream: (message) =>
    startUpstream(({ url, number }, response) => {
      if (url !== '/feed') return `reply ${number}`;
      response.writeHead(200, {
        'Content-Type': 'text/event-stream',
        ...(encoding && { 'Content-Encoding': encoding }),
      });
      const body = encoding ? createGzip() : response;
      if (encoding) body.pipe(response);
      body.write(`data: ${message}\n\n`);
      if (encoding) body.flush();
    }),
  async listen(url) {
    const request = get(`${url}/feed`, { agent: false, headers: { 'accept-encoding': 'gzip' } });
    onTestFinished(() => request.destroy());
    const [incoming] = await once(request, 'response');
    const input = incoming.headers['content-encoding'] ? incoming.pipe(createGunzip()) : incoming;
    const lines = createInterface({ input });
    // The stream never ends, so it is aborted when wsrec stops.
    for (const emitter of [request, incoming, lines]) emitter.on('error', () => {});
    return (await once(lines, 'line'))[0].slice('data: '.length);
  },
});

test.for([
  ['a WebSocket', webSocketDriver],
  ['an event stream', createEventStreamDriver()],
  ['a gzip event stream', createEventStreamDriver('gzip')],
])(
  'redacts a token from file contents and names when a path uses it while %s that issued it is still open',
  async ([, driver]) => {
    const project = new Project();
    const secret = generateSecret();
    const upstream = await driver.startUpstream(JSON.stringify({ access_token: secret }));
    const runScenario = async (wsrec) => {
      const { access_token: token } = JSON.parse(await driver.listen(wsrec.url));
      return { token, ...(await wsrec.send(`/sessions/${token}`)) };
    };

    const { value } = await project.record(upstream, runScenario);
    expect(value).toMatchObject({ token: secret, result: 'recorded' });
    expect(project.files()).toHaveLength(2);
    // A file name may contain only a prefix of a long value.
    expect.soft(project.allFiles().join('\n')).not.toContain(secret.slice(0, 12));
    expect.soft(project.findFilesContaining(secret)).toEqual([]);

    expect(await runScenario(await project.serve())).toMatchObject({
      token: expect.stringMatching(/^redacted-/),
      result: 'replayed',
      text: value.text,
    });
  },
);
