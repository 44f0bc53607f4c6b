import { randomUUID } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { withMultipart } from '../support/client.js';
import { Project } from '../support/project.js';
import {
  readContents,
  editRecordings,
  recordTraffic,
  replayTraffic,
  runWithProxy,
  startReplay,
} from '../support/runs.js';
import { startUpstream } from '../support/upstream.js';

/** Returns a suite that sends one request per header set, and resolves to each response's text or "miss". */
const sendHeaderSets =
  (...headerSets) =>
  async ({ send }) => {
    const texts = [];
    for (const headers of headerSets) {
      const { result, text } = await send('/v', { headers });
      texts.push(result === 'miss' ? result : text);
    }
    return texts;
  };
const sendHeaderValues = (name, ...values) =>
  sendHeaderSets(...values.map((value) => (value ? { [name]: value } : {})));
const startHeaderEcho = (name, vary) =>
  startUpstream(({ headers }, response) => {
    if (vary) response.setHeader('Vary', vary);
    return `for ${headers[name]}`;
  });
const startConstantUpstream = (vary) =>
  startUpstream((_, response) => {
    if (vary) response.setHeader('Vary', vary);
    return 'same';
  });

describe('significant headers', () => {
  test.for(['x-ms-range', 'x-amz-copy-source', 'x-goog-if-generation-match', 'depth', 'x-http-method', 'x-ms-meta-a'])(
    'replays a separate response for each value of %s, and misses on a new value',
    async (name) => {
      const project = new Project();
      await recordTraffic(project, await startHeaderEcho(name), sendHeaderValues(name, '0', '1'));
      expect(await replayTraffic(project, sendHeaderValues(name, '1', '0', '2', ''))).toEqual([
        'for 1',
        'for 0',
        'miss',
        'miss',
      ]);
    },
  );

  test.for([
    ['destination', 'http://a.test:1/b', 'http://c.test:2/b', 'http://a.test:1/c'],
    [
      'x-ms-copy-source',
      'http://127.0.0.1:1/b?se=2031&sp=r&sig=abcdef',
      'http://localhost:2/b?se=2032&sp=r&sig=ghijkl',
      'https://other.test/b?se=2031&sp=r&sig=abcdef',
    ],
    ['x-ms-lease-id', randomUUID(), randomUUID(), ''],
  ])('matches %s without its volatile part', async ([name, recordedValue, equivalentValue, differentValue]) => {
    const project = new Project();
    await recordTraffic(project, await startUpstream(), sendHeaderValues(name, recordedValue));
    expect(await replayTraffic(project, sendHeaderValues(name, equivalentValue, differentValue))).toEqual([
      'reply 1',
      'miss',
    ]);
  });

  test('distinguishes two MTOM requests by the action in start-info', async () => {
    const createCall = (action) => {
      const envelope = '<Envelope xmlns="http://www.w3.org/2003/05/soap-envelope"><Body><Do/></Body></Envelope>';
      const type = `multipart/related; start-info="application/soap+xml; action=\\"urn:${action}\\""`;
      return withMultipart(randomUUID(), [['Content-Type: application/xop+xml', envelope]], type);
    };
    const project = new Project();
    await recordTraffic(project, await startUpstream(), async ({ send }) => {
      for (const action of ['open', 'close']) await send('/', createCall(action));
    });
    const { send, text } = await startReplay(project);
    expect([await text('/', createCall('close')), await text('/', createCall('open'))]).toEqual(['reply 2', 'reply 1']);
    expect((await send('/', createCall('drop'))).result).toBe('miss');
  });
});

describe('Vary', () => {
  const sendShops = (...values) => sendHeaderValues('x-shop', ...values);

  test('replays a separate response for each value, and names the header in the miss for a new value', async () => {
    const project = new Project();
    await recordTraffic(project, await startHeaderEcho('x-shop', 'Accept, X-Shop'), sendShops('a', 'b'));
    const wsrec = await startReplay(project);
    expect(await sendShops('b', 'b', 'a', 'c', '')(wsrec)).toEqual(['for b', 'for b', 'for a', 'miss', 'miss']);
    const miss = JSON.parse(await wsrec.text('/v', { headers: { 'x-shop': 'c', accept: 'application/json' } }));
    expect(miss.differences).toEqual([{ selector: 'header:x-shop', recorded: '"a"', sent: '"c"' }]);
    project.write('wsrec.yaml', 'ignore: [header:X-Shop]');
    expect(await replayTraffic(project, sendShops('c'))).toEqual(['for a']);
  });

  test.for(['accept-language', 'prefer', 'user-agent', 'origin', 'accept-encoding', 'authorization', 'cookie'])(
    'tolerates a new value of %s',
    async (name) => {
      const project = new Project();
      await recordTraffic(project, await startConstantUpstream(name), sendHeaderValues(name, 'sid=one'));
      expect(await replayTraffic(project, sendHeaderValues(name, 'sid=two', ''))).toEqual(['same', 'same']);
    },
  );

  test('misses on a new value of a preference cookie under Vary: Cookie', async () => {
    const project = new Project();
    await recordTraffic(project, await startConstantUpstream('Cookie'), sendHeaderValues('cookie', 'lang=nb; sid=1'));
    expect(await replayTraffic(project, sendHeaderValues('cookie', 'sid=2; lang=nb', 'lang=de; sid=1'))).toEqual([
      'same',
      'miss',
    ]);
  });

  test.for(['RECORD', 'SERVE_RECORD', 'OVERRIDE'])('records a new value once in %s mode', async (mode) => {
    const project = new Project();
    const upstream = await startConstantUpstream('X-Shop');
    await recordTraffic(project, upstream, sendShops('10001'));
    const rerunSuite = () => runWithProxy(project, { mode, upstream: upstream.url }, sendShops('20002', '10001'));
    await rerunSuite();
    expect(project.exchanges().map(({ count }) => count)).toEqual([undefined, undefined]);
    const contentsBefore = readContents(project);
    await rerunSuite();
    expect(readContents(project)).toEqual(contentsBefore);
    expect(await replayTraffic(project, sendShops('10001', '20002', '30003'))).toEqual(['same', 'same', 'miss']);
  });
});

describe('values that are excluded from the match', () => {
  test.for([
    ['a preference cookie', 'cookie', 'sid=8fj3k2; lang=nb', 'sid=8fj3k2; lang=en-US'],
    ['a date', 'x-as-of', '2020-01-01', '2021-01-01'],
    ['an origin', 'origin', 'https://a.test', 'https://b.test'],
  ])('selects the response by %s, in any order', async ([, name, firstValue, secondValue]) => {
    const project = new Project();
    await recordTraffic(project, await startUpstream(), sendHeaderValues(name, firstValue, secondValue));
    expect(await replayTraffic(project, sendHeaderValues(name, secondValue, secondValue, firstValue))).toEqual([
      'reply 2',
      'reply 2',
      'reply 1',
    ]);
    expect(project.dumpFiles()).not.toMatch(/lang=(nb|en)|8fj3k2/);
  });

  test('stores no fingerprint of a cookie that is listed under "redact"', async () => {
    const project = new Project('redact: [cookie:lang]');
    await recordTraffic(project, await startUpstream(), sendHeaderValues('cookie', 'lang=nb; pin=12'));
    expect(project.exchanges()[0].request.headers).toContain('cookie: lang=redacted-lang; pin=redacted-pin');
  });

  test('selects by a stable header rather than by an incrementing request id', async () => {
    const project = new Project();
    const sendTenants = (...names) =>
      sendHeaderSets(...names.map((name, i) => ({ 'x-tenant': name, 'x-request-id': `${i}` })));
    await recordTraffic(project, await startHeaderEcho('x-tenant'), sendTenants('a', 'b'));
    expect(await replayTraffic(project, sendTenants('b', 'a'))).toEqual(['for b', 'for a']);
  });

  test('selects by a header of which two values had the same response', async () => {
    const project = new Project();
    const upstream = await startUpstream(({ headers }) => (headers['x-org'] === '90417' ? 'closed' : 'open'));
    await recordTraffic(project, upstream, sendHeaderValues('x-org', '90417', '55102', '71933'));
    expect(await replayTraffic(project, sendHeaderValues('x-org', '71933', '90417'))).toEqual(['open', 'closed']);
  });
});

describe('the "match" setting', () => {
  const sendTenants = (...values) => sendHeaderValues('x-tenant', ...values);

  test.for([
    ['applies globally', { match: ['header:X-Tenant'] }, 'miss', 'miss'],
    ['applies to one operation', { operations: { 'GET /v': { match: ['header:x-tenant'] } } }, 'miss', 'miss'],
    [
      "is overridden by an operation's key",
      { match: ['header:x-tenant'], operations: { 'GET /v': { key: [] } } },
      'replayed',
      'replayed',
    ],
    [
      'combines with a key in the same operation',
      { operations: { 'GET /v': { key: [], match: ['header:x-tenant'] } } },
      'miss',
      'replayed',
    ],
  ])('%s', async ([, config, newTenantResult, newQueryResult]) => {
    const project = new Project(config);
    await recordTraffic(project, await startHeaderEcho('x-tenant'), sendTenants('a', 'b'));
    const wsrec = await startReplay(project);
    expect(await sendTenants('b', 'a')(wsrec)).toEqual(['for b', 'for a']);
    expect((await wsrec.send('/v', { headers: { 'x-tenant': 'c' } })).result).toBe(newTenantResult);
    expect((await wsrec.send('/v?q=1', { headers: { 'x-tenant': 'a' } })).result).toBe(newQueryResult);
  });

  test('distinguishes secrets without storing them', async () => {
    const project = new Project({ match: ['header:x-api-key'] });
    await recordTraffic(project, await startUpstream(), sendHeaderValues('x-api-key', 'first-K3y', 'second-K3y'));
    expect(await replayTraffic(project, sendHeaderValues('x-api-key', 'second-K3y', 'third-K3y'))).toEqual([
      'reply 2',
      'miss',
    ]);
    expect(project.dumpFiles()).not.toContain('K3y');
  });
});

describe('a recording in format 1', () => {
  async function recordInFormat1(upstream, suite, count) {
    const project = new Project();
    await recordTraffic(project, upstream, suite);
    editRecordings(project, (recording) => {
      recording.wsrec = 1;
      recording.exchanges = recording.exchanges.map(({ request, response }) => ({ count, request, response }));
    });
    return project;
  }

  test.for([
    ['x-amz-copy-source', undefined, 2, 'same'],
    ['x-amz-copy-source', undefined, 1, 'miss'],
    ['x-shop', 'X-Shop', 2, 'same'],
    ['x-shop', 'X-Shop', 1, 'miss'],
    ['x-ms-range', undefined, 2, 'miss'],
    ['if-match', undefined, 2, 'miss'],
  ])('with %s, Vary %s and count %i, responds to a new value with: %s', async ([name, vary, count, expected]) => {
    const project = await recordInFormat1(await startConstantUpstream(vary), sendHeaderValues(name, 'a'), count);
    expect(await replayTraffic(project, sendHeaderValues(name, 'a', 'b'))).toEqual(['same', expected]);
  });

  test('replays in order when the header values are generated in each run', async () => {
    const runSuite = (wsrec) => sendHeaderValues('x-amz-meta-run', randomUUID(), randomUUID())(wsrec);
    const project = new Project();
    await recordTraffic(project, await startUpstream(), runSuite);
    expect(await replayTraffic(project, runSuite)).toEqual(['miss', 'miss']);
    editRecordings(project, (recording) => (recording.wsrec = 1));
    expect(await replayTraffic(project, runSuite)).toEqual(['reply 1', 'reply 2']);
  });
});
