import { randomUUID } from 'node:crypto';
import { cpSync, renameSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { Project } from '../support/project.js';
import { respondWithNames, collectNames, getOperationPath, PROTOCOLS } from '../support/protocols.js';
import { readContents, recordAndLearn, recordTraffic, replayTraffic, startReplay } from '../support/runs.js';
import { startShop, createShopClient } from '../support/shop.js';
import { repeatSerially } from '../support/stubs.js';
import { startUpstream } from '../support/upstream.js';

/** Starts a service that stores one string per first path segment, and rejects the body "bad" with 400. */
function startRegisters() {
  const texts = {};
  return startUpstream(({ method, url, body }, response) => {
    const [, name] = url.split(/[/?]/);
    if (method === 'GET') return texts[name] ?? 'none';
    if (String(body) === 'bad') response.statusCode = 400;
    else texts[name] = String(body);
    return 'done';
  });
}

/** Returns a suite that sends `lines` such as `PUT /v a` and `GET /v`, and returns the GET response bodies. */
const createScript =
  (...lines) =>
  async (wsrec) => {
    const bodies = [];
    for (const [method, target, body] of lines.map((line) => line.split(' '))) {
      const { text, result } = await wsrec.send(target, { method, body });
      expect(result, text).not.toBe('miss');
      if (method === 'GET') bodies.push(text);
    }
    return bodies;
  };

describe.each(PROTOCOLS)('over $name', ({ name: protocol, createProject, startUpstream, call }) => {
  // A write affects reads of its ancestor paths. In gRPC it affects the other methods of the same service.
  const WRITE_OPERATION = protocol === 'gRPC' ? 'List' : 'Get/set';
  const createProjectWithWrite = (config) =>
    createProject({ operations: { [getOperationPath(WRITE_OPERATION)]: { writes: true } }, ...config });
  const startRegister = (value) =>
    startUpstream(({ operation, message }) => {
      if (operation !== 'Get') value = message.name;
      return { name: value };
    });
  const putValue = (wsrec, name, options) => call(wsrec, { name }, { operation: WRITE_OPERATION, ...options });
  const getValue = async (wsrec, options) => (await call(wsrec, { name: 'value' }, options)).message?.name;
  const createWriteReadSuite = (names) => async (wsrec) => {
    const values = await repeatSerially(names.length, async (i) => {
      await putValue(wsrec, names[i]);
      return getValue(wsrec);
    });
    return values.join('');
  };

  test('replays the response that followed the same write, on every repetition of a read', async () => {
    const project = createProjectWithWrite();
    await recordTraffic(project, await startRegister(), createWriteReadSuite('abc'));
    for (const names of ['abc', 'b', 'cba', 'bab'])
      expect(await replayTraffic(project, createWriteReadSuite(names))).toBe(names);

    const wsrec = await startReplay(project);
    await putValue(wsrec, 'b');
    expect(await repeatSerially(3, () => getValue(wsrec))).toEqual(['b', 'b', 'b']);
  });

  test('tracks writes per cassette and clears them on reset', async () => {
    const project = createProjectWithWrite();
    await recordTraffic(project, await startRegister('none'), async (wsrec) => [
      await getValue(wsrec),
      await createWriteReadSuite('ab')(wsrec),
    ]);
    const wsrec = await startReplay(project);
    const one = wsrec.cassette('one');
    const two = wsrec.cassette('two');
    const selectCassette = (name) => ({ headers: { 'x-wsrec-cassette': name } });
    await putValue(wsrec, 'b', selectCassette('one'));
    await putValue(wsrec, 'a', selectCassette('two'));
    expect([await getValue(wsrec, selectCassette('one')), await getValue(wsrec, selectCassette('two'))]).toEqual([
      'b',
      'a',
    ]);
    await one.reset();
    expect([await getValue(wsrec, selectCassette('one')), await getValue(wsrec, selectCassette('two'))]).toEqual([
      'none',
      'a',
    ]);
    await two.reset();
    expect(await getValue(wsrec, selectCassette('two'))).toBe('none');
  });

  test('selects the response by an ignored field if its value was recorded, and by order otherwise', async () => {
    const project = createProject({ ignore: ['$.requestId'] });
    const createJobSuite = (ids) => (wsrec) =>
      repeatSerially(ids.length, async (i) => (await call(wsrec, { name: 'job', requestId: ids[i] })).message?.name);
    await recordTraffic(
      project,
      await startUpstream(respondWithNames('A', 'B', 'C')),
      createJobSuite(['one', 'two', 'six']),
    );
    expect(await replayTraffic(project, createJobSuite(['six', 'two', 'two', 'one']))).toEqual(['C', 'B', 'B', 'A']);
    expect(await replayTraffic(project, createJobSuite(['new', 'new', 'new', 'new']))).toEqual(['A', 'B', 'C', 'C']);
  });

  test('selects the response by a header that is excluded from matching', async () => {
    const project = createProject();
    const createRegionSuite = (regions) => (wsrec) =>
      repeatSerially(regions.length, (i) => getValue(wsrec, { headers: { 'x-region': regions[i] } }));
    const upstream = await startUpstream(({ headers }) => ({ name: `in ${headers['x-region']}` }));
    await recordTraffic(project, upstream, createRegionSuite(['north', 'south']));
    expect(await replayTraffic(project, createRegionSuite(['south', 'south', 'north']))).toEqual([
      'in south',
      'in south',
      'in north',
    ]);
  });

  test('replays polls with no intervening write as a sequence after the write that started them', async () => {
    const project = createProjectWithWrite();
    const createJob = (name, count) => async (wsrec) => {
      await putValue(wsrec, name);
      return collectNames(count, () => call(wsrec, { name: 'value' }));
    };
    const upstream = await startUpstream(respondWithNames('ok', 'a1', 'a2', 'ok', 'b1', 'b2', 'b3'));
    await recordTraffic(project, upstream, async (wsrec) => [
      await createJob('a', 2)(wsrec),
      await createJob('b', 3)(wsrec),
    ]);
    expect(await replayTraffic(project, createJob('b', 4))).toEqual(['b1', 'b2', 'b3', 'b3']);
    expect(await replayTraffic(project, createJob('a', 3))).toEqual(['a1', 'a2', 'a2']);
  });
});

test('replays the recorded responses in order if the upstream completed concurrent writes in another order', async () => {
  const pendingResponses = new Map();
  let revision = 0;
  const upstream = await startUpstream(({ method, url }, response) => {
    if (method === 'GET') return `revision ${revision}`;
    pendingResponses.set(url, () => response.end(`revision ${++revision}`));
  });
  /** While recording, both writes of a test are pending at once, and complete in the given order. */
  const createSuite = (isRecording) => (wsrec) =>
    repeatSerially(3, async (testIndex) => {
      const writes = new Map();
      pendingResponses.clear();
      for (const path of ['/items/a', '/items/b']) {
        writes.set(path, wsrec.send(path, { method: 'PUT', body: 'x' }));
        await (isRecording ? expect.poll(() => pendingResponses.has(path)).toBe(true) : writes.get(path));
      }
      for (const path of testIndex === 1 ? writes.keys() : [...writes.keys()].reverse()) {
        pendingResponses.get(path)?.();
        await writes.get(path);
      }
      const responses = await Promise.all([...writes.values(), wsrec.send('/items')]);
      return responses.map(({ text }) => text);
    });
  const project = new Project();
  const recorded = await recordTraffic(project, upstream, createSuite(true));
  expect(recorded.map((texts) => texts[2])).toEqual(['revision 2', 'revision 4', 'revision 6']);
  expect(await replayTraffic(project, createSuite(false))).toEqual(recorded);
});

describe('the cause of a response', () => {
  const TWO_TESTS = createScript('PUT /v a', 'GET /v', 'PUT /v b', 'GET /v');
  async function createRecordedProject(suite, config) {
    const project = new Project(config);
    await recordTraffic(project, await startRegisters(), suite);
    return project;
  }

  test('is stored as the ids of the preceding writes, newest first', async () => {
    const exchanges = (await createRecordedProject(TWO_TESTS)).exchanges();
    const findId = (text) => exchanges.find(({ request }) => String(request.body?.text) === text).id;
    const reads = exchanges.filter(({ request }) => request.method === 'GET');
    expect(findId('a')).not.toBe(findId('b'));
    expect(reads.map(({ follows }) => follows[0].split(' ')[0])).toEqual([findId('a'), findId('b')]);
    expect(reads.map(({ id }) => id)).toEqual([undefined, undefined]);
  });

  test('is the longest matching suffix of the writes', async () => {
    const project = new Project();
    let text = '';
    const upstream = await startUpstream(({ method, body }) => {
      if (method !== 'GET') text = method === 'PUT' ? String(body) : text + body;
      return method === 'GET' ? text : 'done';
    });
    const listAppendSteps = (first) => [`PUT /v ${first}`, 'POST /v x', 'POST /v y', 'GET /v'];
    await recordTraffic(project, upstream, createScript(...['a', 'b', 'c'].flatMap(listAppendSteps)));
    expect(await replayTraffic(project, createScript(...['b', 'c', 'a'].flatMap(listAppendSteps)))).toEqual([
      'bxy',
      'cxy',
      'axy',
    ]);
  });

  test('has lower priority than a matching non-secret cookie', async () => {
    const project = new Project({ keep: ['cookie:view'] });
    const getView = (wsrec, name) => wsrec.text('/v', { headers: { cookie: `view=${name}` } });
    await recordTraffic(project, await startUpstream(), async (wsrec) => {
      await createScript('PUT /v a')(wsrec);
      await getView(wsrec, 'list');
      await createScript('PUT /v b')(wsrec);
      await getView(wsrec, 'grid');
    });
    const wsrec = await startReplay(project);
    await createScript('PUT /v b')(wsrec);
    expect([await getView(wsrec, 'list'), await getView(wsrec, 'other')]).toEqual(['reply 2', 'reply 4']);
  });

  test.for([
    ['an ancestor', '/v', '/v/part'],
    ['a descendant', '/v/part', '/v'],
  ])('may be a write to %s path', async ([, writePath, readPath]) => {
    const listWriteAndRead = (text) => [`PUT ${writePath} ${text}`, `GET ${readPath}`];
    const project = await createRecordedProject(createScript(...listWriteAndRead('a'), ...listWriteAndRead('b')));
    expect(await replayTraffic(project, createScript(...listWriteAndRead('b'), ...listWriteAndRead('a')))).toEqual([
      'b',
      'a',
    ]);
  });

  test('is not a write to an unrelated path', async () => {
    const project = await createRecordedProject(
      createScript('PUT /v a', 'PUT /vw x', 'GET /v', 'PUT /v b', 'PUT /vw y', 'GET /v'),
    );
    expect(await replayTraffic(project, createScript('PUT /v b', 'PUT /vw x', 'GET /v'))).toEqual(['b']);
  });

  test('may be the same write, if the upstream rejected its repetition', async () => {
    let revision = 0;
    let exists = false;
    const upstream = await startUpstream(({ method }, response) => {
      if (method === 'POST' && exists) response.statusCode = 409;
      else exists = method === 'POST';
      return `revision ${++revision}`;
    });
    const createRole = (count) => async (wsrec) => {
      const statuses = await repeatSerially(count, async () => (await wsrec.send('/role', { method: 'POST' })).status);
      await wsrec.send('/role', { method: 'DELETE' });
      return statuses;
    };
    const project = new Project();
    await recordTraffic(project, upstream, (wsrec) =>
      repeatSerially(4, (index) => createRole(index === 2 ? 2 : 1)(wsrec)),
    );
    const wsrec = await startReplay(project);
    expect([await createRole(2)(wsrec), await createRole(1)(wsrec)]).toEqual([[200, 409], [200]]);
  });

  test.for(['utf8', 'base64'])('may be an RPC whose %s key is below the one that is read', async (encoding) => {
    let lastKey;
    const upstream = await startUpstream(({ body }) => {
      const { Action, key } = JSON.parse(body);
      if (Action !== 'Range') lastKey = key;
      return lastKey;
    });
    const call = (wsrec, Action, key) =>
      wsrec.text('/', { json: { Action, key: Buffer.from(key).toString(encoding) } });
    const putAndList = async (wsrec, name) => {
      await call(wsrec, 'Put', `users/${name}`);
      return Buffer.from(await call(wsrec, 'Range', 'users/'), encoding).toString();
    };
    const project = new Project();
    await recordTraffic(project, upstream, async (wsrec) => {
      await putAndList(wsrec, 'ann');
      await call(wsrec, 'Delete', 'users/');
      await putAndList(wsrec, 'bob');
    });
    expect(await replayTraffic(project, (wsrec) => putAndList(wsrec, 'bob'))).toBe('users/bob');
  });

  test('is not a request that the upstream rejected', async () => {
    const project = await createRecordedProject(createScript('PUT /v a', 'PUT /v bad', 'GET /v', 'PUT /v b', 'GET /v'));
    expect(await replayTraffic(project, createScript('PUT /v b', 'PUT /v bad', 'GET /v'))).toEqual(['b']);
  });

  test('is preserved when equal responses followed different writes', async () => {
    const project = await createRecordedProject(
      createScript('PUT /v a', 'GET /v', 'PUT /v b', 'GET /v', 'POST /v b', 'GET /v'),
    );
    expect(await replayTraffic(project, createScript('POST /v b', 'GET /v', 'PUT /v a', 'GET /v'))).toEqual(['b', 'a']);
  });

  test('survives renaming and moving the files', async () => {
    const project = await createRecordedProject(TWO_TESTS);
    for (const [i, name] of project.files().toReversed().entries())
      renameSync(project.path(name), project.path(`recordings/renamed-${i}.json`));
    expect(await replayTraffic(project.clone(), createScript('PUT /v b', 'GET /v'))).toEqual(['b']);
  });

  test('survives a change of `key`', async () => {
    const listWriteAndRead = (text, trace) => [`PUT /v?trace=${trace} {"text":"${text}"}`, `GET /v?trace=${trace}`];
    const project = await createRecordedProject(
      createScript(...listWriteAndRead('a', 'old'), ...listWriteAndRead('b', 'old')),
    );
    project.write('wsrec.yaml', { operations: { 'PUT /v': { key: ['$.text'] }, 'GET /v': { key: ['method'] } } });
    expect(
      await replayTraffic(project, createScript(...listWriteAndRead('b', 'new'), ...listWriteAndRead('a', 'new'))),
    ).toEqual(['{"text":"b"}', '{"text":"a"}']);
  });

  test('survives a merge of two branches that each added tests', async () => {
    const listSteps = (name) => [`PUT /${name} a`, `GET /${name}`, `PUT /${name} b`, `GET /${name}`];
    const project = await createRecordedProject(createScript(...listSteps('base')));
    project.commit();
    for (const branch of ['left', 'right']) {
      project.git('checkout', '-qb', branch, 'main');
      await recordTraffic(project, await startRegisters(), createScript(...listSteps(branch), ...listSteps('base')));
      project.git('add', '-A');
      project.git('commit', '-qm', 'Add tests');
    }
    project.git('merge', '-q', '--no-edit', 'left');
    const finalSteps = ['right', 'base', 'left'].flatMap((name) => listSteps(name).slice(2));
    expect(await replayTraffic(project, createScript(...finalSteps))).toEqual(['b', 'b', 'b']);
  });

  test('survives a merge in which both branches recorded the same read', async () => {
    const project = await createRecordedProject(createScript('PUT /v a', 'GET /v'));
    const otherProject = await createRecordedProject(createScript('PUT /v b', 'GET /v'));
    for (const [i, name] of otherProject.files().entries())
      cpSync(otherProject.path(name), project.path(`recordings/other-${i}.json`));
    expect(await replayTraffic(project, createScript('PUT /v b', 'GET /v', 'PUT /v a', 'GET /v'))).toEqual(['b', 'a']);
  });

  test.for(['RECORD', 'OVERRIDE'])("is unchanged in other tests' files when %s adds a test", async (mode) => {
    const project = await createRecordedProject(TWO_TESTS);
    const contentsBefore = readContents(project);
    const runLongerSuite = async (wsrec) => [await createScript('PUT /w c', 'GET /w')(wsrec), await TWO_TESTS(wsrec)];
    await recordTraffic(project, await startRegisters(), runLongerSuite, { mode });
    expect(readContents(project)).toMatchObject(contentsBefore);
    expect(Object.keys(readContents(project))).toHaveLength(Object.keys(contentsBefore).length + 2);
  });

  test('is reported in the journal', async () => {
    const wsrec = await startReplay(await createRecordedProject(TWO_TESTS));
    await createScript('PUT /v b', 'GET /v')(wsrec);
    expect((await wsrec.requests()).at(-1).chosen).toMatch(/write|follow/i);
  });
});

describe('write detection', () => {
  const createRpcRequest = (method, params = {}) => ({ json: { jsonrpc: '2.0', id: 1, method, params } });
  const CALLS = {
    'a JSON-RPC method': (name) => createRpcRequest(name),
    'an X-Amz-Target': (name) => ({ json: {}, headers: { 'x-amz-target': `Shop_2020.${name}` } }),
    'a GraphQL operation': (name) => ({ json: { query: name } }),
  };

  /** Records a read, `request` and a second read. On replay, the read skips its first response only after a write. */
  async function isWrite(request, config) {
    const project = new Project(config);
    const upstream = await startUpstream(({ number }) => ({ data: number }));
    const readState = (wsrec) => wsrec.text('/api/state');
    await recordTraffic(project, upstream, async (wsrec) => [
      await readState(wsrec),
      await wsrec.send('/api', request),
      await readState(wsrec),
    ]);
    const text = await replayTraffic(project, async (wsrec) => {
      await wsrec.send('/api', request);
      return readState(wsrec);
    });
    return { '{"data":1}': false, '{"data":3}': true }[text];
  }

  test.for([
    ['a JSON-RPC method', 'AddItem', true],
    ['a JSON-RPC method', 'GetItem', false],
    ['a JSON-RPC method', 'ListItems', false],
    ['a JSON-RPC method', 'search', false],
    ['an X-Amz-Target', 'PutItem', true],
    ['an X-Amz-Target', 'DescribeTable', false],
    ['an X-Amz-Target', 'Query', false],
    ['an X-Amz-Target', 'Scan', false],
    ['a GraphQL operation', 'mutation Add { add }', true],
    ['a GraphQL operation', 'query Total { total }', false],
  ])('classifies %s, %s, as a write: %s', async ([kind, name, expected]) => {
    expect(await isWrite(CALLS[kind](name))).toBe(expected);
  });

  test("prefers an operation's `writes` to its name and method", async () => {
    expect(await isWrite(createRpcRequest('GetTicket'), { operations: { GetTicket: { writes: true } } })).toBe(true);
    expect(await isWrite(createRpcRequest('Price'), { operations: { Price: { writes: false } } })).toBe(false);
    expect(await isWrite({ method: 'GET' }, { operations: { 'GET /api': { writes: true } } })).toBe(true);
    expect(await isWrite({ method: 'GET' })).toBe(false);
  });

  test('classifies a gRPC method without a read verb as a write', async () => {
    const project = PROTOCOLS.find(({ name }) => name === 'gRPC').createProject();
    let value;
    const upstream = await startShop({
      Get: (_, done) => done(null, { name: value }),
      Sum: (call, done) => call.on('data', ({ name }) => (value = name)).on('end', () => done(null, {})),
    });
    const createSumSuite = (names) => async (wsrec) => {
      const client = createShopClient(wsrec.url);
      const outcomes = await repeatSerially(names.length, async (i) => {
        await client.sum(names[i]);
        return client.get({});
      });
      client.raw.close();
      return outcomes.flatMap((outcome) => outcome.names).join('');
    };
    await recordTraffic(project, upstream, createSumSuite('ab'));
    expect(await replayTraffic(project, createSumSuite('ba'))).toBe('ba');
  });

  describe('when all operations share one path', () => {
    function startTables() {
      const rows = {};
      return startUpstream(({ body }) => {
        const { method, params } = JSON.parse(body);
        if (method === 'PutRow') rows[params.table] = params.text;
        return { jsonrpc: '2.0', id: 1, result: method === 'PutRow' ? 'done' : rows[params.table] };
      });
    }
    const putRow = (wsrec, table, text) => wsrec.send('/', createRpcRequest('PutRow', { table, text }));
    const getRow = async (wsrec, table) =>
      JSON.parse(await wsrec.text('/', createRpcRequest('GetRow', { table }))).result;
    const createTableSuite = (getTableNames) => async (wsrec) => {
      const [ownTable, otherTable] = getTableNames();
      for (const text of ['a', 'b']) {
        await putRow(wsrec, ownTable, text);
        await putRow(wsrec, otherTable, `other ${text}`);
        await getRow(wsrec, ownTable);
      }
    };
    // The last write, to `otherTable`, preceded the other recorded response of the read.
    const createMisleadingSuite = (getTableNames) => async (wsrec) => {
      const [ownTable, otherTable] = getTableNames();
      await putRow(wsrec, ownTable, 'b');
      await putRow(wsrec, otherTable, 'other a');
      return getRow(wsrec, ownTable);
    };

    test("prefers the writes that share the read's key", async () => {
      const project = new Project({ operations: { GetRow: { key: ['$.params.table'] } } });
      const getTableNames = () => ['orders', 'invoices'];
      await recordTraffic(project, await startTables(), createTableSuite(getTableNames));
      expect(await replayTraffic(project, createMisleadingSuite(getTableNames))).toBe('b');
    });

    test("prefers the writes that share the read's generated value", async () => {
      const project = new Project();
      const getTableNames = () => [`orders-${randomUUID()}`, `invoices-${randomUUID()}`];
      await recordAndLearn(project, await startTables(), createTableSuite(getTableNames));
      expect(await replayTraffic(project, createMisleadingSuite(getTableNames))).toBe('b');
    });
  });
});
