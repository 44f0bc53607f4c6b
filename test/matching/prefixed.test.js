import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { Project } from '../support/project.js';
import { recordAndLearn, recordTraffic, replayTraffic, startReplay } from '../support/runs.js';
import { startUpstream } from '../support/upstream.js';

const withText = (body) => ({ body, headers: { accept: 'application/json' } });
const getDifferences = ({ text }) => JSON.parse(text).differences.map((difference) => Object.values(difference));

test.for(['42', '42/chat,17', '451-', ")]}',\n", 'while(1);', 'for (;;);', '{}&&', 'a', 'PUB '])(
  'selects, compares and redacts JSON after the prefix %j, and matches on the prefix',
  async (prefix) => {
    const project = new Project('ignore: ["$[1].at"]\nredact: ["$[1].pin"]');
    const upstream = await startUpstream(() => `${prefix}[{"access_token":"tk", "n":1.0}]`);
    await recordTraffic(project, upstream, ({ send }) =>
      send('/', withText(`${prefix}["say",{"to":"a","at":1,"pin":7731}]`)),
    );
    expect(project.exchanges()[0].request.body.text.join('')).toBe(
      `${prefix}["say",{"to":"a","at":1,"pin":2147400000}]`,
    );

    const { send } = await startReplay(project);
    const { text } = await send('/', withText(`${prefix}["say", {"pin":1, "at":2, "to":"a"}]`));
    expect(text.replace(/redacted[\w-]+/, '…')).toBe(`${prefix}[{"access_token":"…", "n":1.0}]`);
    expect(getDifferences(await send('/', withText(`${prefix}["say",{"to":"b","pin":1}]`)))).toEqual([
      ['$[1].to', '"a"', '"b"'],
    ]);
    const otherPrefixResponse = await send('/', withText('43["say",{"to":"a","pin":1}]'));
    expect(getDifferences(otherPrefixResponse)).toEqual([['prefix', prefix, '43']]);
    expect(JSON.parse(otherPrefixResponse.text).config).toBeUndefined();
  },
);

test('parses each packet of a polling payload, and matches on those without JSON', async () => {
  const project = new Project('ignore: [$..at]');
  await recordTraffic(project, await startUpstream(), ({ send }) =>
    send('/', withText('3\x1e42[{"at":1}]\x1e42[{"at":2}]')),
  );
  const { send } = await startReplay(project);
  expect((await send('/', withText('3\x1e42[{"at":3}]\x1e42[{"at":4}]'))).result).toBe('replayed');
  expect((await send('/', withText('2\x1e42[{"at":1}]\x1e42[{"at":2}]'))).result).toBe('miss');
});

test.for(['x = {"a":1}', 'see [1]', '9:42["a",1]', '42["a"] and more'])('compares %j as plain text', async (body) => {
  const project = new Project();
  await recordTraffic(project, await startUpstream(), ({ send }) => send('/', withText(body)));
  const { send } = await startReplay(project);
  expect(getDifferences(await send('/', withText(body.replace(/[[{]/, '$& '))))[0][0]).toBe('body');
});

async function startEcho() {
  const upstream = await startUpstream();
  new WebSocketServer({ server: upstream.server }).on('connection', (socket) =>
    socket.on('message', (data) => socket.send(String(data).replace('42', '43'))),
  );
  return upstream;
}

async function sendMessage({ url }, message) {
  const socket = new WebSocket(`${url.replace('http', 'ws')}/io`);
  const closed = once(socket, 'close');
  await once(socket, 'open');
  socket.send(message);
  const [dataOrCloseCode] = await Promise.race([once(socket, 'message'), closed]);
  socket.close();
  await closed;
  return typeof dataOrCloseCode === 'number' ? 'miss' : String(dataOrCloseCode);
}

test('matches on the prefix of a WebSocket message under a key', async () => {
  const project = new Project('operations:\n  GET /io:\n    key: ["$[0]"]');
  await recordTraffic(project, await startEcho(), async (wsrec) => {
    for (const room of ['a', 'b']) await sendMessage(wsrec, `42/${room},["join",1]`);
  });
  const wsrec = await startReplay(project);
  expect(await sendMessage(wsrec, '42/b,["join",2]')).toBe('43/b,["join",1]');
  expect(await sendMessage(wsrec, '42/a,["join",2]')).toBe('43/a,["join",1]');
  expect(await sendMessage(wsrec, '42/c,["join",1]')).toBe('miss');
});

test('learns a generated value inside prefixed JSON', async () => {
  const project = new Project();
  const runSuite = async (wsrec) => {
    const id = randomUUID();
    return (await sendMessage(wsrec, `421["make",{"id":"${id}"}]`)).replace(id, 'mine');
  };
  await recordAndLearn(project, await startEcho(), runSuite);
  expect(await replayTraffic(project, runSuite)).toBe('431["make",{"id":"mine"}]');
});
