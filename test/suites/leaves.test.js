import { describe, expect, test } from 'vitest';
import { Project } from '../support/project.js';
import { readContents, recordTraffic, replayTraffic } from '../support/runs.js';
import { startUpstream } from '../support/upstream.js';

/** Starts a service whose reads return the last path segment of the latest write. */
function startDoor() {
  let state = 'new';
  return startUpstream(({ method, url }) => {
    if (method === 'GET') return state;
    state = url.split('/').at(-1);
    return 'done';
  });
}

/** Returns a suite that sends `lines` such as `POST /door/lock` and `GET /door/state`, and returns the read bodies. */
const createScript =
  (...lines) =>
  async (wsrec) => {
    const bodies = [];
    for (const [method, target, contentType] of lines.map((line) => line.split(' '))) {
      const { text, result } = await wsrec.send(target, {
        method,
        headers: contentType && { 'content-type': contentType },
      });
      expect(result, text).not.toBe('miss');
      if (method === 'GET') bodies.push(text);
    }
    return bodies;
  };

async function recordScript(upstream, ...lines) {
  const project = new Project();
  await recordTraffic(project, upstream, createScript(...lines));
  return project;
}
const replayScript = (project, ...lines) => replayTraffic(project, createScript(...lines));

describe.for([
  ['a sibling path', '/door'],
  ['any path', ''],
])('after a write to %s', ([, prefix]) => {
  const READ = `GET ${prefix}/state`;
  const LOCK = [`POST ${prefix}/lock`, READ];
  const UNLOCK = [`POST ${prefix}/unlock`, READ];

  test('each test gets its own response when swapped, alone or retried', async () => {
    const project = await recordScript(await startDoor(), ...LOCK, ...UNLOCK);
    expect(await replayScript(project, ...LOCK, ...UNLOCK)).toEqual(['lock', 'unlock']);
    expect(await replayScript(project, ...UNLOCK, ...LOCK)).toEqual(['unlock', 'lock']);
    expect(await replayScript(project.clone(), ...UNLOCK, READ)).toEqual(['unlock', 'unlock']);
    expect(await replayScript(project, ...LOCK, ...LOCK, ...UNLOCK)).toEqual(['lock', 'lock', 'unlock']);
  });

  test('the Content-Type of a request with no body does not outrank the writes', async () => {
    const project = await recordScript(await startDoor(), LOCK[0], `${READ} application/json`, ...UNLOCK);
    expect(await replayScript(project, UNLOCK[0], `${READ} application/json`, ...LOCK)).toEqual(['unlock', 'lock']);
  });

  test.for(['RECORD', 'OVERRIDE'])('%s changes no file if the tests are unchanged or one is added', async (mode) => {
    const project = await recordScript(await startDoor(), ...LOCK, ...UNLOCK);
    const contents = readContents(project);
    await recordTraffic(project, await startDoor(), createScript(...LOCK, ...UNLOCK), { mode });
    expect(readContents(project)).toEqual(contents);
    const lines = [...LOCK, `POST ${prefix}/bell`, 'GET /bell', ...UNLOCK];
    await recordTraffic(project, await startDoor(), createScript(...lines), { mode });
    expect(readContents(project)).toMatchObject(contents);
    expect(await replayScript(project, ...lines)).toEqual(['lock', 'bell', 'unlock']);
  });
});

test('repeats the response that followed a write to a sibling path', async () => {
  const lock = ['POST /door/lock', 'GET /door/state'];
  const project = await recordScript(await startDoor(), ...lock, 'POST /door/unlock', 'GET /door/state');
  expect(await replayScript(project, ...lock, 'GET /door/state')).toEqual(['lock', 'lock']);
});

test('saves the read after a new write to a sibling path in a new file', async () => {
  const lock = ['POST /door/lock', 'GET /door/state'];
  const unlock = ['POST /door/unlock', 'GET /door/state'];
  const project = await recordScript(await startDoor(), ...lock);
  const contents = readContents(project);
  await recordTraffic(project, await startDoor(), createScript(...lock, ...unlock));
  expect(readContents(project)).toMatchObject(contents);
  expect(await replayScript(project, ...unlock, ...lock)).toEqual(['unlock', 'lock']);
});

test('selects by the Content-Type of a request with no body if the writes are equal', async () => {
  const reads = ['GET /state application/json', 'GET /state text/xml'];
  const project = await recordScript(await startUpstream(), 'POST /lock', ...reads);
  expect(await replayScript(project, 'POST /lock', ...reads.toReversed())).toEqual(['reply 3', 'reply 2']);
});

test('repeats a response rather than continue with one for another Content-Type', async () => {
  const jsonRead = 'GET /state application/json';
  const project = await recordScript(await startUpstream(), 'POST /a', jsonRead, 'POST /b', 'GET /state text/xml');
  expect(await replayScript(project, 'POST /a', jsonRead, jsonRead)).toEqual(['reply 2', 'reply 2']);
});

test("continues a poll without another test's writes, which were concurrent when it was recorded", async () => {
  const poll = 'GET /operations/1';
  const project = await recordScript(await startUpstream(), 'POST /exports', poll, 'POST /a', poll, 'POST /b', poll);
  expect(await replayScript(project, 'POST /exports', poll, poll, poll, poll)).toEqual([
    'reply 2',
    'reply 4',
    'reply 6',
    'reply 6',
  ]);
});

describe('the recorded requests in the recorded order get the recorded responses', () => {
  /** @param steps pairs of a target and the options of `send` */
  async function expectExactReplay(steps, respond) {
    const runSteps = async (wsrec) => {
      const bodies = [];
      for (const [target, options] of steps) bodies.push(await wsrec.text(target, options));
      return bodies;
    };
    const project = new Project();
    const recordedBodies = await recordTraffic(project, await startUpstream(respond), runSteps);
    expect(await replayTraffic(project, runSteps)).toEqual(recordedBodies);
  }

  test('if the causes of an earlier response are beyond the search depth', async () => {
    const createRepository = (name) => ['/repos', { json: { name } }];
    const deleteAll = ['/repos', { method: 'DELETE' }];
    const otherWrites = Array.from({ length: 30 }, (_, i) => createRepository(`other ${i}`));
    await expectExactReplay([
      deleteAll,
      ...otherWrites,
      createRepository('a'),
      deleteAll,
      deleteAll,
      createRepository('a'),
      ...otherWrites,
      ['/repos/all', { method: 'DELETE' }],
      createRepository('a'),
    ]);
    await expectExactReplay([
      deleteAll,
      ...otherWrites,
      createRepository('a'),
      ['/unrelated', { method: 'PUT' }],
      createRepository('a'),
      deleteAll,
      createRepository('a'),
    ]);
  });

  test('if equal responses were merged although their User-Agent differs', async () => {
    const steps = ['one', 'two', 'two'].map((agent) => ['/state', { headers: { 'user-agent': agent } }]);
    await expectExactReplay(steps, ({ number }) => (number < 3 ? 'early' : 'late'));
  });

  test.for([1, 20, 120])('for seeded random requests, if the response changes every %i requests', async (period) => {
    let seed = period * 7919;
    const pickItem = (items) => items[(seed = (seed * 48_271) % 2_147_483_647) % items.length];
    const steps = Array.from({ length: 250 }, () => {
      const method = pickItem(['GET', 'GET', 'POST', 'PUT', 'DELETE']);
      const json = method.startsWith('P') ? { name: pickItem(['ann', 'bob', 'cat']) } : undefined;
      const headers = { 'user-agent': pickItem(['one', 'two']) };
      return [pickItem(['/a', '/a/b', '/a/c', '/a/b/d', '/e']), { method, json, headers }];
    });
    await expectExactReplay(steps, ({ number }) => `version ${Math.floor(number / period)}`);
  });

  test('if a response followed more histories than a file stores', async () => {
    const steps = Array.from({ length: 50 }, (_, i) => [[`/write-${i % 40}`, { method: 'PUT' }], ['/state']]).flat();
    await expectExactReplay(steps, ({ number }) => (number <= 80 ? 'early' : 'late'));
  });
});
