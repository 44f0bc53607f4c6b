import { once } from 'node:events';
import { request } from 'node:http';
import { describe, expect, test } from 'vitest';
import { Project } from '../support/project.js';
import { PROTO, createShopClient, startShop } from '../support/shop.js';
import { createLatch, startUpstream } from '../support/upstream.js';

const getJournal = async (wsrec) => JSON.parse(await wsrec.text('/__wsrec/requests'));
const waitForJournalEntry = (wsrec) => expect.poll(() => getJournal(wsrec)).toHaveLength(1);
const readRecordings = (project) => project.files().map((name) => name + project.read(name));

describe('a gRPC stream that the client cancels', () => {
  /** Starts a watch-style service that responds to each message and stays open after the client's half-close. */
  const startWatch = (onEnd = () => {}) =>
    startShop({
      Chat: (call) =>
        call.on('data', ({ name }) => call.write({ name: `watching ${name}` })).on('end', () => onEnd(call)),
    });

  async function openWatch({ url }) {
    const call = createShopClient(url).raw.Chat();
    call.on('error', () => {}).write({ name: 'a' });
    expect(await once(call, 'data')).toMatchObject([{ name: 'watching a' }]);
    return call;
  }

  async function cancelAfterFirstMessage(wsrec) {
    const call = await openWatch(wsrec);
    call.cancel();
    await waitForJournalEntry(wsrec);
  }

  /** Opens a watch and cancels it. A unary call on the same connection ensures that wsrec has read the half-close. */
  async function cancelWatch(wsrec, shouldHalfClose) {
    const client = createShopClient(wsrec.url);
    const call = client.raw.Chat().on('error', () => {});
    call.write({ name: 'a' });
    expect(await once(call, 'data')).toMatchObject([{ name: 'watching a' }]);
    if (shouldHalfClose) call.end();
    await client.get({ name: 'later' });
    call.cancel();
    await expect.poll(() => getJournal(wsrec)).toHaveLength(2);
  }

  test.for([true, false])(
    'replays and re-records unchanged with or without a half-close (recorded with one: %s)',
    async (shouldHalfClose) => {
      const project = new Project({ protos: [PROTO] });

      await project.record(await startWatch(), (wsrec) => cancelWatch(wsrec, shouldHalfClose));
      const contentsBefore = readRecordings(project);
      expect(project.exchanges().find(({ response }) => response.open).request.ended).toBeUndefined();

      for (const flags of [[], ['--override']]) {
        await project.record(await startWatch(), (wsrec) => cancelWatch(wsrec, !shouldHalfClose), ...flags);
        expect(readRecordings(project)).toEqual(contentsBefore);
      }
      for (const shouldHalfClose of [true, false]) {
        const wsrec = await project.serve();
        await cancelWatch(wsrec, shouldHalfClose);
        expect(await wsrec.stop()).toMatchObject({ stderr: expect.stringContaining('2 requests: 2 replayed') });
      }
    },
  );

  test('keeps the end that followed a half-close, even if a later client cancels before it', async () => {
    const project = new Project({ protos: [PROTO] });
    const shop = await startWatch((call) => call.end());
    const finishWatch = async (wsrec) =>
      expect(await once((await openWatch(wsrec)).end(), 'status')).toMatchObject([{ code: 0 }]);
    await project.record(shop, finishWatch);
    expect(project.exchanges()).toMatchObject([{ request: { ended: true }, response: { endsAfter: 2 } }]);
    const contentsBefore = readRecordings(project);

    await project.record(shop, cancelAfterFirstMessage, '--override');
    expect(readRecordings(project)).toEqual(contentsBefore);
    await finishWatch(await project.serve());
  });

  test('is forwarded in serve-record mode for a client that half-closes and keeps reading', async () => {
    const project = new Project({ protos: [PROTO] });
    const shop = await startWatch((call) => {
      call.write({ name: 'summary' });
      call.end();
    });
    await project.record(shop, cancelAfterFirstMessage);

    const finishWatch = async (wsrec) =>
      expect(await once((await openWatch(wsrec)).end(), 'data')).toMatchObject([{ name: 'summary' }]);
    const recorder = await project.start(['serve', '--mode', 'serve-record', '--upstream', shop.url]);
    await finishWatch(recorder);
    await waitForJournalEntry(recorder);
    await recorder.stop();
    await finishWatch(await project.serve());
  });

  test('misses on a half-close before the last recorded message', async () => {
    const project = new Project({ protos: [PROTO] });
    await project.record(await startWatch(), async (wsrec) => {
      const call = await openWatch(wsrec);
      call.write({ name: 'b' });
      await once(call, 'data');
      call.cancel();
      await waitForJournalEntry(wsrec);
    });
    const [{ details }] = await once((await openWatch(await project.serve())).end(), 'error');
    expect(details).toMatch(/no recording/i);
  });
});

test.for([
  ['application/json', '{"results":[\n{"seq":1},\n'],
  ['application/json', '{"type":"ADDED"}\n'],
  ['text/plain', 'started\n'],
])('replays a chunked %s feed that the client aborted as open: %j', async ([type, chunk]) => {
  const upstream = await startUpstream((_, response) => void response.setHeader('Content-Type', type).write(chunk));
  const project = new Project();
  const readFeed = async (wsrec) => {
    expect(await wsrec.text('/feed', { onPart: () => 'abort' })).toBe(chunk);
    await waitForJournalEntry(wsrec);
  };
  expect((await project.record(upstream, readFeed)).stderr).toContain('1 recorded');
  expect(project.exchanges()).toMatchObject([{ response: { open: true } }]);

  const wsrec = await project.serve();
  const [feed] = await once(request(`${wsrec.url}/feed`).end(), 'response');
  expect(String(await once(feed, 'data'))).toBe(chunk);
  await getJournal(wsrec);
  expect(feed.complete).toBe(false);
  feed.destroy();
});

test.for(['GET', 'POST'])(
  'saves a cancelled %s, replays it as pending, and replaces it with a later response',
  async (method) => {
    const requestReceived = createLatch();
    const upstream = await startUpstream(() => void requestReceived.open());
    const project = new Project();
    const createPollRequest = ({ url }) => request(`${url}/poll`, { method }).on('error', () => {});
    await project.record(upstream, async (wsrec) => {
      const outgoing = createPollRequest(wsrec).end();
      await requestReceived.opened;
      outgoing.destroy();
      await waitForJournalEntry(wsrec);
    });

    const wsrec = await project.serve();
    const outgoing = createPollRequest(wsrec).end();
    await expect.poll(() => getJournal(wsrec)).toMatchObject([{ result: 'replayed' }]);
    expect(outgoing.res).toBeNull();
    outgoing.destroy();

    await project.record(await startUpstream(() => 'news'), (proxy) => proxy.send('/poll', { method }));
    expect(project.exchanges()).toMatchObject([{ response: { status: 200 } }]);
  },
);
