import { setTimeout as sleep } from 'node:timers/promises';
import { createGzip } from 'node:zlib';
import { expect, test } from 'vitest';
import { Project } from '../support/project.js';
import { createLatch, startUpstream } from '../support/upstream.js';

/** Starts an upstream that sends each part after the client receives the previous one, so a buffering proxy hangs. */
async function startLockstepUpstream(type, parts) {
  const received = parts.map(createLatch);
  const upstream = await startUpstream(async (_, response) => {
    response.writeHead(200, { 'Content-Type': type });
    for (const [i, part] of parts.entries()) {
      response.write(part);
      await received[i].opened;
      await sleep(25);
    }
    response.end();
  });
  return { upstream, onPart: (_, count) => received[count - 1].open() };
}

test.for([
  ['text/event-stream', ['event: a\ndata: {"n":1}\n\n', 'data: two\r\n\r\n', 'data: [DONE]\n\n']],
  ['application/x-ndjson', ['{"n":1}\n', '{"n":2}\n']],
  ['text/plain', ['Once ', 'upon ', 'a time']],
])('streams the parts of %s without buffering and preserves their boundaries on replay', async ([type, parts]) => {
  const project = new Project();
  const { upstream, onPart } = await startLockstepUpstream(type, parts);
  await project.record(upstream, (wsrec) => wsrec.send('/', { onPart }));
  expect(project.exchanges()[0].response.body.events).toHaveLength(parts.length);
  expect((await (await project.serve()).send('/')).parts.map(String)).toEqual(parts);
});

test('preserves a character and redacts a secret that spans chunks', async () => {
  const project = new Project();
  const bytes = Buffer.from('data: {"text":"é","access_token":"Zx81-live-token"}\n\n');
  const { upstream, onPart } = await startLockstepUpstream('text/event-stream', [
    bytes.subarray(0, 16),
    bytes.subarray(16, 40),
    bytes.subarray(40),
  ]);
  expect((await project.record(upstream, (wsrec) => wsrec.send('/', { onPart }))).value.bytes).toEqual(bytes);
  expect(await (await project.serve()).text('/')).toMatch(
    /^data: \{"text":"é","access_token":"redacted-access-token-\w+"\}\n\n$/,
  );
});

test('delays a part until its recorded time with --timing recorded', async () => {
  const project = new Project();
  const { upstream, onPart } = await startLockstepUpstream('text/event-stream', ['data: 1\n\n', 'data: 2\n\n']);
  await project.record(upstream, (wsrec) => wsrec.send('/', { onPart }));
  project.edit('GET', ({ exchanges }) => (exchanges[0].response.body.events[1].at = 3_600_000));
  expect((await (await project.serve()).send('/')).parts).toHaveLength(2);

  const pacedProxy = await project.serve('--timing', 'recorded');
  const firstPart = createLatch();
  const parts = [];
  const response = pacedProxy.send('/', { onPart: (part) => firstPart.open(parts.push(String(part))) });
  await firstPart.opened;
  await Promise.all([expect(response).rejects.toThrow('aborted'), pacedProxy.stop()]);
  expect(parts).toEqual(['data: 1\n\n']);
});

test.for([
  ['the client disconnects', 'abort'],
  ['wsrec is stopped', undefined],
])('saves an endless stream as open when %s, and replays it as open', async ([, action]) => {
  const project = new Project();
  const upstream = await startUpstream((_, response) => {
    const gzip = createGzip();
    gzip.pipe(response.writeHead(200, { 'Content-Type': 'text/event-stream', 'Content-Encoding': 'gzip' }));
    gzip.write('data: 1\n\n');
    gzip.flush();
  });
  const eventReceived = createLatch();
  let byteCount = 0;
  await project.record(upstream, (wsrec) => {
    // The 10-byte gzip header may arrive as a separate chunk.
    const onPart = (part) => {
      byteCount += part.length;
      if (byteCount <= 10) return undefined;
      eventReceived.open();
      return action;
    };
    wsrec.send('/', { onPart }).catch(() => {});
    return eventReceived.opened;
  });
  expect(project.exchanges()[0].response).toMatchObject({ open: true, body: { events: [{ text: ['data: 1\n\n'] }] } });

  const wsrec = await project.serve();
  const firstPart = createLatch();
  const response = wsrec.send('/', { onPart: (part) => firstPart.open(String(part)) });
  expect(await firstPart.opened).toBe('data: 1\n\n');
  await Promise.all([expect(response).rejects.toThrow('aborted'), wsrec.stop()]);
});

test('does not buffer non-WSDL XML for rewriting', async () => {
  const { upstream, onPart } = await startLockstepUpstream('text/xml', ['<feed><entry/>', '</feed>']);
  expect((await new Project().record(upstream, (wsrec) => wsrec.text('/', { onPart }))).value).toBe(
    '<feed><entry/></feed>',
  );
});

test('stores a slowly delivered JSON document as one body', async () => {
  const project = new Project();
  const { upstream, onPart } = await startLockstepUpstream('application/json', ['{"a":', '1}']);
  await project.record(upstream, (wsrec) => wsrec.send('/', { onPart }));
  expect(project.exchanges()[0].response.body).toEqual({ json: { a: 1 } });
});
