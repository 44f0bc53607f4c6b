import { createHash, randomInt, randomUUID } from 'node:crypto';
import { gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { formatDisposition, withForm, withMultipart, withXml } from '../support/client.js';
import { Project } from '../support/project.js';
import { getOperationPath, PROTOCOLS } from '../support/protocols.js';
import {
  readContents,
  listGeneratedValues,
  recordAndLearn,
  recordTraffic,
  executeLearningRun,
  replayTraffic,
  startReplay,
} from '../support/runs.js';
import { PROTO, createShopClient, startShop } from '../support/shop.js';
import { withCassette, repeatSerially } from '../support/stubs.js';
import { startUpstream } from '../support/upstream.js';

const generateName = () => `orders-${randomUUID()}`;
const toBase64 = (text) => Buffer.from(text).toString('base64');
const computeDigest = (algorithm, bytes, encoding) => createHash(algorithm).update(bytes).digest(encoding);

describe.each(PROTOCOLS)('over $name', ({ createProject, startUpstream, call }) => {
  const createResponse = (name) => ({
    name: `arn:shop:${name}/items`,
    parts: { [name]: { name: `Made "${name}".` }, encoded: { name: toBase64(`{"table":"${name}"}`) } },
  });
  const startEcho = () => startUpstream(({ message }) => createResponse(message.name));
  async function createLearnedProject(config) {
    const project = createProject(config);
    await recordAndLearn(project, await startEcho(), (wsrec) => call(wsrec, { name: generateName() }));
    return project;
  }

  test('substitutes a live value in substrings, object keys and base64', async () => {
    const name = generateName();
    const { result, message } = await call(await startReplay(await createLearnedProject()), { name });
    expect({ result, message }).toEqual({ result: 'replayed', message: createResponse(name) });
  });

  test('binds a value in an object key and substitutes it in the response to a later request that lacks it', async () => {
    const project = createProject();
    let createdName;
    const upstream = await startUpstream(({ message }) => {
      createdName ??= Object.keys(message.parts)[0];
      return { name: createdName };
    });
    const runSuite = async (wsrec, name = generateName()) => {
      await call(wsrec, { parts: { [name]: { name: 'new' } } });
      return (await call(wsrec, { name: 'all' }, { operation: 'List' })).message;
    };
    await recordAndLearn(project, upstream, runSuite);
    const name = generateName();
    expect(await runSuite(await startReplay(project), name)).toEqual({ name });
  });

  test('binds a value in a keyed header and substitutes it in the response headers', async () => {
    const project = createProject({ operations: { [getOperationPath('Get')]: { key: ['header:x-table', '$.name'] } } });
    const upstream = await startUpstream(undefined, {
      headers: (requestHeaders) => ({ 'x-made': `table/${requestHeaders['x-table']}` }),
    });
    const runSuite = (wsrec, name = generateName()) => call(wsrec, { name: 'a' }, { headers: { 'x-table': name } });
    await recordAndLearn(project, upstream, runSuite);
    const name = generateName();
    expect(await runSuite(await startReplay(project), name)).toMatchObject({
      result: 'replayed',
      headers: { 'x-made': `table/${name}` },
    });
  });

  test('binds one recorded value to several live values', async () => {
    const wsrec = await startReplay(await createLearnedProject());
    const first = generateName();
    const names = [first, generateName(), first];
    const messages = await repeatSerially(names.length, async (i) => (await call(wsrec, { name: names[i] })).message);
    expect(messages).toEqual(names.map(createResponse));
  });

  test('isolates bindings and resets per cassette', async () => {
    const project = createProject();
    let createdName;
    const upstream = await startUpstream(({ message }) => {
      createdName ??= message.name;
      return { name: createdName };
    });
    const readName = async (wsrec, options) =>
      (await call(wsrec, { name: 'all' }, { operation: 'List', ...options })).message?.name;
    await recordAndLearn(project, upstream, async (wsrec) => {
      await call(wsrec, { name: generateName() });
      await readName(wsrec);
    });
    const wsrec = await startReplay(project);
    const names = { one: generateName(), two: generateName() };
    const cassettes = Object.keys(names);
    const readNames = () => repeatSerially(cassettes.length, (i) => readName(wsrec, withCassette(cassettes[i])));
    for (const cassette of cassettes) await call(wsrec, { name: names[cassette] }, withCassette(cassette));
    expect(await readNames()).toEqual([names.one, names.two]);
    await wsrec.reset('one');
    expect(await readNames()).toEqual([createdName, names.two]);
  });

  test('still matches on the constant part of a name', async () => {
    const wsrec = await startReplay(await createLearnedProject());
    expect((await call(wsrec, { name: `invoices-${randomUUID()}` })).result).toBe('miss');
    expect((await call(wsrec, { name: generateName() })).result).toBe('replayed');
  });

  test.for(['RECORD', 'OVERRIDE', 'SERVE_RECORD'])(
    'saves no new recording for a new generated name in %s mode',
    async (mode) => {
      const project = await createLearnedProject();
      const name = generateName();
      const contentsBefore = readContents(project);
      const { message } = await recordTraffic(project, await startEcho(), (wsrec) => call(wsrec, { name }), { mode });
      expect(message).toEqual(createResponse(name));
      expect(readContents(project)).toEqual(contentsBefore);
    },
  );

  test.for([
    ['globally', { generated: ['$.name'] }],
    ['for an operation', { operations: { [getOperationPath('Get')]: { generated: ['$.name'] } } }],
  ])('binds a value that `generated` declares %s without a learning run', async ([, config]) => {
    const project = createProject(config);
    await recordTraffic(project, await startEcho(), (wsrec) => call(wsrec, { name: generateName(), requestId: 'one' }));
    const wsrec = await startReplay(project);
    const name = generateName();
    expect((await call(wsrec, { name, requestId: 'two' })).result).toBe('miss');
    expect((await call(wsrec, { name, requestId: 'one' })).message).toEqual(createResponse(name));
  });

  test('reports the live and recorded value of a binding in the journal', async () => {
    const project = await createLearnedProject();
    const id = randomUUID();
    const wsrec = await startReplay(project);
    await call(wsrec, { name: `orders-${id}` });
    expect((await wsrec.requests()).at(-1).bindings).toEqual([{ live: id, recorded: listGeneratedValues(project)[0] }]);
  });

  test('substitutes an ignored value in a substring, in its own exchange only', async () => {
    const project = createProject({ ignore: ['$.requestId'] });
    const recordedValue = 'req-81f3a2';
    const liveValue = 'req-5c09e7d4';
    const upstream = await startUpstream(() => ({ name: `job/${recordedValue}/status` }));
    const runSuite = (requestId) => async (wsrec) => [
      (await call(wsrec, { name: 'start', requestId })).message.name,
      (await call(wsrec, { name: 'last' })).message.name,
    ];
    await recordTraffic(project, upstream, runSuite(recordedValue));
    expect(await replayTraffic(project, runSuite(liveValue))).toEqual([
      `job/${liveValue}/status`,
      `job/${recordedValue}/status`,
    ]);
  });
});

describe('binds a generated value', () => {
  const REQUESTS = {
    'in a path': (name) => [`/tables/${name}/rows`],
    'in a query': (name) => [`/rows?filter=${encodeURIComponent(`table eq "${name}"`)}`],
    "in a query's key": (name) => [`/rows?${name}=all`],
    'in If-Match': (name) => ['/rows', { headers: { 'if-match': `"${name}"` } }],
    'in a form': (name) => ['/rows', withForm(`table=${name}&size=1`)],
    'in XML text': (name) => ['/rows', withXml(`<Put><Table>${name}</Table></Put>`)],
    'in an XML attribute': (name) => ['/rows', withXml(`<Put table="${name}"/>`)],
    'in plain text': (name) => ['/rows', { body: `SELECT * FROM "${name}" LIMIT 1` }],
    'in a multipart body': (name) => [
      '/rows',
      withMultipart(randomUUID(), [[formatDisposition('file', `${name}.txt`), `Of ${name}`]]),
    ],
    'in a compressed body': (name) => [
      '/rows',
      { body: gzipSync(JSON.stringify({ name })), headers: { 'content-encoding': 'gzip' } },
    ],
  };

  test.for(Object.keys(REQUESTS))('%s', async (location) => {
    const project = new Project();
    let name;
    const runSuite = (wsrec) => {
      name = generateName();
      return wsrec.text(...REQUESTS[location](name));
    };
    await recordAndLearn(project, await startUpstream(() => `Found ${name}.`), runSuite);
    expect(await replayTraffic(project, runSuite)).toBe(`Found ${name}.`);
  });

  test('as a JSON number, and preserves its type', async () => {
    const project = new Project();
    const runSuite = (wsrec, id = randomInt(1e8, 1e9)) => wsrec.text('/rows', { json: { id } });
    await recordAndLearn(project, await startUpstream(({ body }) => ({ row: JSON.parse(body), size: 553 })), runSuite);
    expect(await runSuite(await startReplay(project), 7_301_942)).toBe('{"row":{"id":7301942},"size":553}');
  });
});

describe('substitutes the live value in a response', () => {
  /** Records `respond` for a declared generated name, and replays it for a name of a different length. */
  async function replayWithNewName(respond, { recordedValue = 't-4f9a1c07', liveValue: name = 't-b83e5d2a90c6' } = {}) {
    const project = new Project({ generated: ['$.name'] });
    const createTable = (value) => (wsrec) => wsrec.send('/tables', { json: { name: value } });
    await recordTraffic(
      project,
      await startUpstream((_, response) => respond(recordedValue, response)),
      createTable(recordedValue),
    );
    const response = await replayTraffic(project, createTable(name));
    expect(response.result, response.text).toBe('replayed');
    return { ...response, name };
  }

  const NAMES_TO_ESCAPE = { recordedValue: '4f9a "1c" & <07>/é', liveValue: 'b83e "5d2a" & <90c6>/ü' };
  const escapeXml = (text) =>
    text.replace(/[&<>]/g, (character) => `&${{ '&': 'amp', '<': 'lt', '>': 'gt' }[character]};`);

  test('percent-encoded in Location', async () => {
    const { headers, name } = await replayWithNewName((recordedValue, response) => {
      response.writeHead(201, { Location: `/tables/${encodeURIComponent(recordedValue)}?new` });
      return 'made';
    }, NAMES_TO_ESCAPE);
    expect(headers.location).toBe(`/tables/${encodeURIComponent(name)}?new`);
  });

  test('JSON-escaped, including JSON nested in a string', async () => {
    const createBody = (name) => ({ message: `Made ${name}.`, raw: JSON.stringify({ name }) });
    const { text, name } = await replayWithNewName(createBody, NAMES_TO_ESCAPE);
    expect(JSON.parse(text)).toEqual(createBody(name));
  });

  test('XML-escaped', async () => {
    const createBody = (name) => `<Made><Name>table ${escapeXml(name)}</Name></Made>`;
    const { text, name } = await replayWithNewName((recordedValue, response) => {
      response.setHeader('Content-Type', 'text/xml');
      return createBody(recordedValue);
    }, NAMES_TO_ESCAPE);
    expect(text.replaceAll('&quot;', '"')).toBe(createBody(name));
  });

  test('escaped for its context although the recorded value needed no escaping', async () => {
    const { text, name } = await replayWithNewName((recordedValue) => ({ message: `Made ${recordedValue}.` }), {
      recordedValue: 't-4f9a1c07',
      liveValue: 't-"b83e\\5d2a"',
    });
    expect(JSON.parse(text)).toEqual({ message: `Made ${name}.` });
  });

  test('in base64 at any offset, and preserves unrelated base64', async () => {
    const createBody = (name) => ({
      cursors: ['', 'a', 'ab'].map((start) => toBase64(`${start}:${name}:next`)),
      picture: toBase64(Buffer.from([0xff, 0xd8, 0, 1, 2, 3, 0x80, 0x81, 0xfe, 0, 0, 9, 7, 7])),
    });
    const { text, name } = await replayWithNewName(createBody);
    expect(JSON.parse(text)).toEqual(createBody(name));
  });

  test('in the parts and trailers of a stream', async () => {
    const { text, trailers, name } = await replayWithNewName((recordedValue, response) => {
      response.writeHead(200, { 'Content-Type': 'text/event-stream', Trailer: 'X-Table' });
      response.write(`data: making ${recordedValue}\n\n`);
      response.addTrailers({ 'X-Table': `made ${recordedValue}` });
      response.end(`data: made ${recordedValue}\n\n`);
    });
    expect(text).toBe(`data: making ${name}\n\ndata: made ${name}\n\n`);
    expect(trailers).toEqual({ 'x-table': `made ${name}` });
  });

  test('in a compressed body', async () => {
    const { bytes, headers, name } = await replayWithNewName((recordedValue, response) => {
      response.setHeader('Content-Encoding', 'gzip');
      return gzipSync(`Made ${recordedValue}.`);
    });
    expect(String(headers['content-encoding'] ? gunzipSync(bytes) : bytes)).toBe(`Made ${name}.`);
  });

  test('and recomputes Content-Length and checksums', async () => {
    const createHeaders = (text) => ({
      'content-length': String(text.length),
      'content-md5': computeDigest('md5', text, 'base64'),
      'content-digest': `sha-256=:${computeDigest('sha256', text, 'base64')}:`,
      etag: `"${computeDigest('md5', text, 'hex')}"`,
    });
    const { text, headers, name } = await replayWithNewName((recordedValue, response) => {
      response.writeHead(200, createHeaders(`Made ${recordedValue}.`));
      return `Made ${recordedValue}.`;
    });
    expect(text).toBe(`Made ${name}.`);
    expect(headers).toMatchObject(createHeaders(text));
  });

  test('in gRPC bytes fields, trailers and status details', async () => {
    const project = new Project({ protos: [PROTO] });
    const upstream = await startShop({
      List(call) {
        const { name } = call.request;
        const metadata = call.metadata.clone();
        metadata.set('x-table', name);
        call.write({ blob: Buffer.from(`Rows of ${name}.`) });
        call.emit('error', { code: 5, details: `No more in ${name}.`, metadata });
      },
    });
    let name;
    const runSuite = async ({ url }) => {
      const client = createShopClient(url);
      name = generateName();
      return client.list({ name }).finally(() => client.raw.close());
    };
    await recordAndLearn(project, upstream, runSuite);
    expect(await replayTraffic(project, runSuite)).toMatchObject({
      messages: [{ blob: Buffer.from(`Rows of ${name}.`) }],
      details: `No more in ${name}.`,
      trailers: { 'x-table': name },
    });
  });
});

describe('an ignored value', () => {
  test('is substituted in a longer id and in Location', async () => {
    const project = new Project({ ignore: ['$.name'] });
    const upstream = await startUpstream(({ body }, response) => {
      const { name } = JSON.parse(body);
      response.writeHead(201, { Location: `/queues/${name}` });
      return JSON.stringify({ id: `projects/shop/queues/${name}` });
    });
    const createQueue = (name) => (wsrec) => wsrec.send('/queues', { json: { name } });
    await recordTraffic(project, upstream, createQueue('q-7f3a91'));
    const wsrec = await startReplay(project);
    for (const name of ['q-02bc5e', generateName()])
      expect(await createQueue(name)(wsrec)).toMatchObject({
        text: `{"id":"projects/shop/queues/${name}"}`,
        headers: { location: `/queues/${name}` },
      });
  });

  test.for(['customers', 'q-7f3a9'])('is not substituted if it is a plain word or short: %s', async (recordedValue) => {
    const project = new Project({ ignore: ['query:name'] });
    await recordTraffic(project, await startUpstream(() => `All ${recordedValue} here.`), (wsrec) =>
      wsrec.send(`/?name=${recordedValue}`),
    );
    expect(await (await startReplay(project)).text('/?name=q-02bc5e11')).toBe(`All ${recordedValue} here.`);
  });
});

test.for([
  ['ignored', { ignore: ['query:callback'] }, recordTraffic],
  ['learned', undefined, recordAndLearn],
])('substitutes a JSONP callback name that changes on each run, when it is %s', async ([, config, prepare]) => {
  const project = new Project(config);
  const upstream = await startUpstream(({ url }, response) => {
    response.setHeader('Content-Type', 'text/javascript');
    return `/**/${url.split('=')[1]}({"price":42});`;
  });
  let callback;
  const runSuite = (wsrec) => {
    callback = `jQuery${randomInt(1e13, 1e14)}_${Date.now()}`;
    return wsrec.text(`/price?callback=${callback}`);
  };
  await prepare(project, upstream, runSuite);
  expect(await replayTraffic(project, runSuite)).toBe(`/**/${callback}({"price":42});`);
});

describe('tests that start with the same requests', () => {
  /** Returns a test that creates a database and then requests `topic` with the database's id. */
  const createTest = (topic, sendsPlan) => async (wsrec) => {
    const name = generateName();
    const database = JSON.parse(await wsrec.text(`/${name}`, { method: 'PUT' }));
    const { result, text } = await wsrec.send(
      `/${name}/${topic}?id=${database.id}${sendsPlan ? `&plan=${database.plan}` : ''}`,
    );
    return { result, text, expected: `${topic} of ${name} with ${database.id}` };
  };
  async function createLearnedProject(getPlan, sendsPlan) {
    const project = new Project();
    const upstream = await startUpstream(({ method, url, number }) => {
      const [, name, topic, , id] = url.split(/[/?=&]/);
      return method === 'PUT' ? { id: randomUUID(), plan: getPlan(number) } : `${topic} of ${name} with ${id}`;
    });
    await recordAndLearn(project, upstream, (wsrec) =>
      repeatSerially(3, (i) => createTest(['rows', 'views', 'users'][i], sendsPlan)(wsrec)),
    );
    return project;
  }

  test('are disambiguated by later requests, and ids that were already returned stay valid', async () => {
    const wsrec = await startReplay(await createLearnedProject(() => 'free'));
    for (const topic of ['users', 'rows', 'views']) {
      const { text, expected } = await createTest(topic)(wsrec);
      expect(text).toBe(expected);
    }
  });

  const getPlanByNumber = (number) => (number === 1 ? 'free' : 'paid');

  test('are rematched after the wrong candidate returned a plan that the test does not send back', async () => {
    const wsrec = await startReplay(await createLearnedProject(getPlanByNumber));
    const { text, expected } = await createTest('users')(wsrec);
    expect(text).toBe(expected);
  });

  test('miss and list the recorded steps after the wrong candidate returned a plan that the test sends back', async () => {
    const wsrec = await startReplay(await createLearnedProject(getPlanByNumber, true));
    const { result, text } = await createTest('users', true)(wsrec);
    expect(result).toBe('miss');
    expect(text).toMatch(/Recorded steps:[^]*plan=free +not sent +<- first difference/);
  });

  test.for([
    [7_179_842, 196_187_916],
    [196_187_916, 7_179_842],
  ])('are disambiguated when recorded with the numbers %i and %i', async (numbers) => {
    const project = new Project();
    const runSuite = (tests) => (wsrec) =>
      repeatSerially(tests.length, async (i) => {
        const [number, topic] = tests[i];
        await wsrec.send(`/db-${number}`, { method: 'PUT' });
        return wsrec.text(`/db-${number}/${topic}`);
      });
    const createTests = (a, b) => [
      [a, 'rows'],
      [b, 'views'],
    ];
    await recordTraffic(project, await startUpstream(({ url }) => url), runSuite(createTests(...numbers)));
    await executeLearningRun(project, runSuite(createTests(27_937_947, 42_752_120)));
    expect(await replayTraffic(project, runSuite([[31_334_943, 'views']]))).toEqual(['/db-31334943/views']);
  });

  test('are unambiguous in separate cassettes', async () => {
    const project = new Project();
    const runSuite = (topics) => (wsrec) =>
      repeatSerially(topics.length, async (i) => {
        const name = generateName();
        const text = await wsrec.text(`/${name}`, { method: 'PUT', ...withCassette(topics[i]) });
        return text.replace(name, 'NAME');
      });
    await recordAndLearn(
      project,
      await startUpstream(({ url, number }) => `${url} is ${number}`),
      runSuite(['one', 'two', 'six']),
    );
    expect(await replayTraffic(project, runSuite(['six', 'one']))).toEqual(['/NAME is 3', '/NAME is 1']);
  });
});

test('repeats the last trace for surplus live names, and restarts at the first after a reset', async () => {
  const project = new Project();
  const createSuite = (count) => (wsrec) =>
    repeatSerially(count, () => wsrec.text(`/${generateName()}`, { method: 'PUT' }));
  await recordAndLearn(project, await startUpstream(), createSuite(3));
  const wsrec = await startReplay(project);
  expect(await createSuite(100)(wsrec)).toEqual(['reply 1', 'reply 2', ...Array(98).fill('reply 3')]);
  await wsrec.reset();
  expect(await createSuite(4)(wsrec)).toEqual(['reply 1', 'reply 2', 'reply 3', 'reply 3']);
});

test("applies an operation's `generated` to that operation only", async () => {
  const project = new Project({ operations: { 'POST /tables': { generated: ['$.name'] } } });
  const runSuite = (wsrec) =>
    repeatSerially(
      2,
      async (i) => (await wsrec.send(['/tables', '/users'][i], { json: { name: generateName() } })).result,
    );
  await recordTraffic(project, await startUpstream(), runSuite);
  expect(await replayTraffic(project, runSuite)).toEqual(['replayed', 'miss']);
});
