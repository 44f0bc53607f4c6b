import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Project, ROOT } from '../support/project.js';
import { toMetadata, PROTO, createShopClient, startShop } from '../support/shop.js';
import { createLatch, createCertificate } from '../support/upstream.js';

const { status } = grpc;
const ITEM = {
  name: 'é',
  big: '9007199254740993',
  size: 'LARGE',
  counts: [1, -1],
  parts: { a: { name: 'x' } },
  blob: Buffer.from([0, 255]),
  serial: '18446744073709551615',
};

describe.for([
  ['with no schema', {}, []],
  ['with --proto', {}, ['--proto', PROTO]],
  ['with reflection', { reflection: true }, []],
])('%s', ([, options, args]) => {
  test('replays all four call types from a clone, and distinguishes bidirectional calls that diverge', async () => {
    const project = new Project();
    const shop = await startShop(options);
    const runSession = async ({ url }, order) => {
      const client = createShopClient(url);
      expect((await client.get(ITEM)).messages).toEqual([{ ...ITEM, name: 'é 1' }]);
      expect((await client.get(ITEM)).names).toEqual(['é 2']);
      expect(await client.list({})).toMatchObject({ names: ['a', 'b', 'c'], code: status.OK });
      expect([(await client.sum('a', 'b')).names, (await client.sum('a')).names, (await client.sum()).names]).toEqual([
        ['a+b'],
        ['a'],
        [''],
      ]);
      for (const last of order)
        expect(await client.chat('hi', last)).toMatchObject({
          names: ['welcome', 'hi', `hi>${last}`],
          code: status.OK,
        });
    };
    const { stderr } = await project.record(shop, (wsrec) => runSession(wsrec, ['left', 'right']), ...args);
    shop.close();
    expect(stderr).toContain('8 requests: 8 recorded');
    const [{ request }] = project.exchanges().filter((exchange) => exchange.request.target.endsWith('Get'));
    const decodedMessage = { json: { ...ITEM, blob: 'AP8=' } };
    expect(request.messages[0]).toMatchObject(
      options.reflection || args.length > 0 ? decodedMessage : { binary: true },
    );

    const wsrec = await project.clone().serve();
    await runSession(wsrec, ['right', 'left']);
    expect((await wsrec.stop()).stderr).toContain('8 requests: 8 replayed');
  });
});

test('replays metadata, trailers, status details and errors', async () => {
  const bytes = Buffer.from([0, 1, 254, 255]);
  const createError = () => ({
    code: status.NOT_FOUND,
    details: 'no such é',
    metadata: toMetadata({ 'grpc-status-details-bin': bytes }),
  });
  const shop = await startShop({
    Get(call, done) {
      if (call.request.name === 'missing') return done(createError());
      call.sendMetadata(toMetadata({ 'echo-bin': call.metadata.get('sent-bin')[0] }));
      return done(null, {}, toMetadata({ cost: '3' }));
    },
    List(call) {
      for (const name of ['a', 'b', 'c']) call.write({ name });
      call.emit('error', createError());
    },
  });
  const runSession = async ({ url }, result) => {
    const client = createShopClient(url);
    const expectedError = {
      code: status.NOT_FOUND,
      details: 'no such é',
      trailers: { 'grpc-status-details-bin': bytes },
    };
    expect(await client.get({}, { 'sent-bin': bytes })).toMatchObject({
      headers: { 'echo-bin': bytes, 'x-wsrec-result': result },
      trailers: { cost: '3' },
    });
    const trailersOnly = await client.get({ name: 'missing' });
    expect(trailersOnly).toMatchObject(expectedError);
    expect(trailersOnly.headers).toBeUndefined();
    expect(await client.list({})).toMatchObject({ ...expectedError, names: ['a', 'b', 'c'] });
  };
  const project = new Project();
  await project.record(shop, (wsrec) => runSession(wsrec, 'recorded'));
  await runSession(await project.serve(), 'replayed');
});

test('applies keys, ignore, redaction, cassettes and miss reports to messages, and preserves unknown fields', async () => {
  const project = new Project('protos: [old.proto]\nignore: [$.requestId]\noperations:\n  List:\n    key: [$.name]');
  project.write('old.proto', readFileSync(PROTO, 'utf8').replace('string added_later = 13;', ''));
  const secret = 'Zx81-live-Qm4p-77ab';
  const runSession = async ({ url }, token, requestId) => {
    const client = createShopClient(url);
    const headers = { authorization: `Bearer ${token}-too`, 'x-wsrec-cassette': 'one' };
    expect(
      (await client.get({ name: 'a', accessToken: token, requestId, addedLater: 'new' }, headers)).messages,
    ).toMatchObject([{ name: 'a 1', requestId, addedLater: 'new' }]);
    expect((await client.list({ name: 'a', big: token.length })).names).toHaveLength(3);
    return client;
  };
  const shop = await startShop();
  await project.record(shop, (wsrec) => runSession(wsrec, secret, 'request-0000000001'));
  expect(project.dumpFiles()).not.toContain(secret);
  expect(project.files()).toContainEqual(expect.stringMatching(/^recordings\/one-\w+\.json$/));

  const client = await runSession(await project.serve(), 'dummy', 'request-0000000002');
  const miss = await client.list({ name: 'b' });
  expect(miss.code).toBe(status.UNIMPLEMENTED);
  expect(miss.details).toMatch(
    /Nearest recording: recordings\/List\/a-\w+\.json\n +\$\.name in message 1\n +recorded: "a"\n +sent: +"b"/,
  );

  project.edit('List', (recording) => (recording.wildcard = ['$.name']));
  await expect.poll(async () => (await client.list({ name: 'b' })).names).toHaveLength(3);
  project.commit();
  await project.record(
    await startShop(),
    ({ url }) =>
      createShopClient(url).get(
        { name: 'a', accessToken: 'x', requestId: 'request-0000000003', addedLater: 'new' },
        { authorization: 'y', 'x-wsrec-cassette': 'one' },
      ),
    '--override',
  );
  expect(project.git('status', '--porcelain')).toBe('');
});

test('misses in SERVE mode and continues upstream in SERVE_RECORD mode when a bidirectional call diverges', async () => {
  const project = new Project();
  const shop = await startShop();
  await project.record(shop, ({ url }) => createShopClient(url).chat('hi', 'left'));
  const runChat = ({ url }) => createShopClient(url).chat('hi', 'new', 'more');
  expect(await runChat(await project.serve())).toMatchObject({
    names: ['welcome', 'hi'],
    code: status.UNIMPLEMENTED,
    details: expect.stringContaining('message 2'),
  });

  const expected = { names: ['welcome', 'hi', 'hi>new', 'hi>new>more'], code: status.OK };
  expect((await project.record(shop, runChat, '--mode', 'serve-record')).value).toMatchObject(expected);
  expect(await runChat(await project.serve())).toMatchObject(expected);
});

test('keeps an existing recording in RECORD mode, and matches a schemaless recording after a schema is added', async () => {
  const project = new Project();
  const shop = await startShop();
  const getName = async ({ url }) => (await createShopClient(url).get({ name: 'a' })).names[0];
  await project.record(shop, getName);
  expect((await project.record(shop, getName)).value).toBe('a 2');
  const wsrec = await project.serve('--proto', PROTO);
  expect([await getName(wsrec), await getName(wsrec)]).toEqual(['a 1', 'a 1']);
});

test('stores compressed messages decoded, and replays them to clients with and without compression', async () => {
  const project = new Project();
  const gzip = { 'grpc.default_compression_algorithm': grpc.compressionAlgorithms.gzip };
  const getName = async ({ url }, options) =>
    (await createShopClient(url, options).get({ name: 'a'.repeat(500) })).names[0].slice(-3);
  await project.record(await startShop({ options: gzip }), (wsrec) => getName(wsrec, gzip), '--proto', PROTO);
  expect(project.exchanges()[0].request.messages[0].json.name).toHaveLength(500);
  const wsrec = await project.serve();
  expect([await getName(wsrec, gzip), await getName(wsrec)]).toEqual(['a 1', 'a 1']);
});

test('propagates a deadline and a cancellation upstream, and replays a cancelled stream as open', async () => {
  const project = new Project();
  const deadlineReceived = createLatch();
  const cancelled = createLatch();
  const shop = await startShop({
    Get: (call) => deadlineReceived.open(call.getDeadline()),
    List: (call) => call.on('cancelled', cancelled.open).write({ name: 'first' }),
  });
  const cancelAfterFirst = async ({ url }) => {
    const call = createShopClient(url).raw.List({});
    const [{ name }] = await once(call, 'data');
    const [[{ code }]] = await Promise.all([once(call, 'error'), call.cancel()]);
    expect([name, code]).toEqual(['first', status.CANCELLED]);
  };
  await project.record(shop, async (wsrec) => {
    await cancelAfterFirst(wsrec);
    await cancelled.opened;
    expect((await createShopClient(wsrec.url).get({}, {}, { deadline: Date.now() + 1500 })).code).toBe(
      status.DEADLINE_EXCEEDED,
    );
    expect(await deadlineReceived.opened).toBeLessThan(Infinity);
  });
  expect(project.exchanges().filter(({ request }) => request.target.endsWith('List'))).toMatchObject([
    { response: { open: true } },
  ]);
  await cancelAfterFirst(await project.serve());
});

test('applies backpressure to the upstream when the client does not read', async () => {
  const MESSAGE_COUNT = 2000;
  let writtenCount = 0;
  const shop = await startShop({
    async List(call) {
      while (writtenCount < MESSAGE_COUNT) {
        writtenCount++;
        if (!call.write({ blob: Buffer.alloc(32_000) })) await once(call, 'drain');
      }
      call.end();
    },
  });
  const wsrec = await new Project().start(['proxy', '--upstream', shop.url]);
  const call = createShopClient(wsrec.url).raw.List({});
  // grpc-js applies backpressure only after the first read.
  await once(call, 'readable');
  let previousCount = -1;
  const pollForStall = () => {
    const isStalled = writtenCount > 0 && writtenCount === previousCount;
    previousCount = writtenCount;
    return isStalled;
  };
  await expect.poll(pollForStall, { interval: 200 }).toBe(true);
  expect(writtenCount).toBeLessThan(MESSAGE_COUNT / 4);
  expect(await call.reduce((count) => count + 1, 0)).toBe(MESSAGE_COUNT);
});

test('returns UNAVAILABLE and saves nothing if the upstream is unreachable or disconnects mid-stream', async () => {
  const project = new Project();
  const shop = await startShop({ List: (call) => call.write({}) });
  await project.record(shop, async ({ url }) => {
    const client = createShopClient(url);
    const [{ code }] = await once(client.raw.List({}).on('data', shop.close), 'error');
    expect(code).toBe(status.UNAVAILABLE);
    expect(await client.get({})).toMatchObject({
      code: status.UNAVAILABLE,
      details: expect.stringContaining('ECONNREFUSED'),
    });
  });
  expect(project.files()).toEqual([]);
});

test('queries reflection with TLS on both sides, and serves reflection from the saved descriptors', async () => {
  const project = new Project();
  const tls = createCertificate(project);
  const ca = (await project.run(['ca'])).stdout;
  const getName = async ({ port }) =>
    (await createShopClient(`https://localhost:${port}`, { ca }).get({ name: 'a' })).names;
  await project.record(await startShop({ tls, reflection: true }), getName, '--upstream-ca', tls.file);
  const wsrec = await project.serve();
  expect(await getName(wsrec)).toEqual(['a 1']);

  for (const version of ['v1', 'v1alpha']) {
    const proto = loadSync(
      join(ROOT, `node_modules/@grpc/reflection/build/proto/grpc/reflection/${version}/reflection.proto`),
    );
    const client = new (grpc.loadPackageDefinition(proto).grpc.reflection[version].ServerReflection)(
      new URL(wsrec.url).host,
      grpc.credentials.createInsecure(),
    );
    onTestFinished(() => client.close());
    const call = client.ServerReflectionInfo();
    call.write({ listServices: '*' });
    const [services, files] = await call.end({ fileContainingSymbol: 'shop.v1.Shop' }).toArray();
    expect(services.listServicesResponse.service).toEqual([{ name: 'shop.v1.Shop' }]);
    expect(String(files.fileDescriptorResponse.fileDescriptorProto[0])).toContain('Chat');
  }
});

test('rejects a missing or invalid .proto file at startup', async () => {
  const project = new Project();
  project.write('bad.proto', 'message {');
  expect(await project.run(['serve', '--proto', 'none.proto'])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('no file none.proto'),
  });
  expect(await project.run(['serve', '--proto', 'bad.proto'])).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/bad\.proto.*line 1/),
  });
});
