import { randomUUID } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { generateSecret } from '../support/credentials.js';
import { Project } from '../support/project.js';
import { PROTOCOLS } from '../support/protocols.js';
import { executeLearningRun, recordTraffic, replayTraffic, runWithProxy } from '../support/runs.js';
import { startUpstream } from '../support/upstream.js';

describe.each(PROTOCOLS)('over $name', ({ createProject, startUpstream, call }) => {
  test('the hooks in a module change what is matched and saved, but not what is forwarded', async () => {
    const project = createProject({ hooks: './hooks.mjs' });
    project.write(
      'hooks.mjs',
      `export function normalizeRequest({ json }) {
        if (json?.name) json.name = json.name.toLowerCase();
      }
      export function beforeSave({ response, serverMessages }) {
        for (const { json } of [response, ...serverMessages]) if (json?.name) json.name = json.name.replace('node-7', 'node');
      }`,
    );
    const upstream = await startUpstream(() => ({ name: 'from node-7' }));
    const { value } = await project.record(upstream, (wsrec) => call(wsrec, { name: 'Ann' }));
    expect(value.message).toEqual({ name: 'from node-7' });
    expect(JSON.stringify(upstream.requests)).toContain('Ann');
    expect(project.findFilesContaining('Ann')).not.toEqual([]);
    expect(project.findFilesContaining('node-7')).toEqual([]);

    const wsrec = await project.serve();
    expect((await call(wsrec, { name: 'ANN' })).message).toEqual({ name: 'from node' });
    expect((await call(wsrec, { name: 'Bob' })).result).toBe('miss');
  });
});

describe('normalizeRequest', () => {
  const search = (wsrec, tags, target = '/search') => wsrec.send(target, { method: 'POST', json: { tags } });

  test('applies to existing recordings, once, and a changed hook applies at the next launch', async () => {
    const project = new Project();
    await recordTraffic(project, await startUpstream(), (wsrec) => search(wsrec, ['a', 'b'], '/eu/search?at=1'));
    const createHooks = (isSorted) => ({
      normalizeRequest(request) {
        request.query.delete('at');
        if (isSorted) request.json.tags.sort();
        return { ...request, path: request.path.replace(/^\/\w+/, '') };
      },
    });
    const replay = (isSorted, tags) =>
      replayTraffic(project, (wsrec) => search(wsrec, tags, '/us/search?at=2'), { hooks: createHooks(isSorted) });
    expect((await replay(false, ['b', 'a'])).result).toBe('miss');
    expect((await replay(true, ['b', 'a'])).result).toBe('replayed');
    expect((await replay(true, ['c', 'a'])).text).toMatch(/Nearest.*\s+\$\.tags\[1\]\s+recorded: "b"\s+sent: +"c"\n\S/);
  });

  test('applies to the steps of a trace, with their variables', async () => {
    const project = new Project();
    const hooks = { normalizeRequest: ({ json }) => json?.tags.sort() };
    const createSuite = (tags) => async (wsrec) => {
      const [target, headers] = [`/items/${randomUUID()}`, { 'x-wsrec-cassette': 'tags an item' }];
      const put = () => wsrec.send(target, { method: 'PUT', json: { tags }, headers });
      return [(await put()).result, (await wsrec.send(target, { headers })).text === target];
    };
    await recordTraffic(project, await startUpstream(({ url }) => url), createSuite(['a', 'b']), { hooks });
    await executeLearningRun(project, createSuite(['a', 'b']));
    expect(await replayTraffic(project, createSuite(['b', 'a']), { hooks })).toEqual(['replayed', true]);
  });

  test('that throws on one recording names its file, and the others serve', async () => {
    const project = new Project({ hooks: 'hooks.cjs' });
    project.write('hooks.cjs', 'exports.beforeSave = () => {};');
    await project.record(await startUpstream(), (wsrec) => Promise.all([wsrec.send('/health'), search(wsrec, ['a'])]));
    project.write('hooks.cjs', 'module.exports = { normalizeRequest: ({ json }) => json.tags.sort() };');
    const wsrec = await project.serve();
    expect((await search(wsrec, ['a'])).result).toBe('replayed');
    expect((await wsrec.stop()).stderr).toMatch(/GET_health.*normalizeRequest failed/s);
  });
});

test('beforeSave sees placeholders, and keeps the digits of a large id and the length of the body', async () => {
  const project = new Project();
  const token = generateSecret();
  const upstream = await startUpstream((_, response) => {
    response.writeHead(200, { 'content-type': 'application/json', 'x-served-by': 'node-7' });
    response.end(`{"id":12345678901234567891,"access_token":"${token}","debug":[1]}`);
  });
  const seenBodies = [];
  function beforeSave({ response }) {
    seenBodies.push(response.body);
    delete response.json.debug;
    delete response.headers['x-served-by'];
  }
  await recordTraffic(project, upstream, (wsrec) => wsrec.send('/session'), { hooks: { beforeSave } });
  expect(seenBodies).toEqual([expect.stringContaining('"access_token":"redacted-')]);
  const { text, headers } = await replayTraffic(project, (wsrec) => wsrec.send('/session'));
  expect(text).toMatch(/^\{"id":12345678901234567891,"access_token":"[\w-]+"\}$/);
  expect(headers).not.toHaveProperty('x-served-by');
});

test.for([
  [
    'normalizeRequest',
    'function parseTags() { throw new Error("no tags"); }',
    /Error: no tags\s+at parseTags .*hooks\.mjs/,
    0,
  ],
  [
    'beforeSave',
    'function parseTags() { throw new Error("no tags"); }',
    /Error: no tags\s+at parseTags .*hooks\.mjs/,
    1,
  ],
  ['beforeSave', 'async () => { throw new Error("no tags"); }', /must be synchronous/, 1],
  ['beforeSave', '({ request }) => { request.path = "/other"; }', /would never match/, 1],
])('%s = %s fails the exchange and the run, and saves nothing', async ([name, source, message, forwardedCount]) => {
  const project = new Project({ hooks: 'hooks.mjs' });
  project.write('hooks.mjs', `export const ${name} = ${source}`);
  const upstream = await startUpstream();
  const { value, status } = await project.record(upstream, (wsrec) =>
    wsrec.send('/items', { method: 'POST', json: {} }),
  );
  expect(value.text).toMatch(message);
  expect([value.status, status, upstream.requests.length, project.files()]).toEqual([500, 1, forwardedCount, []]);
});

test.for([
  ['a missing file', undefined, /hooks\.mjs: there is no such file/],
  ['a syntax error', 'export function {', /hooks\.mjs: SyntaxError/],
  ['a misspelt export', 'export function normaliseRequest() {}', /"normaliseRequest" is not a hook/],
  ['no export', '', /exports neither normalizeRequest nor beforeSave/],
])('%s is a configuration error', async ([, source, message]) => {
  const project = new Project();
  if (source !== undefined) project.write('hooks.mjs', source);
  await expect(runWithProxy(project, { hooks: project.path('hooks.mjs') }, () => {})).rejects.toThrow(message);
});
