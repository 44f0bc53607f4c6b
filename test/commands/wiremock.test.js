import { expect, test } from 'vitest';
import { Project } from '../support/project.js';

const SECRET = 'Zx81-live-Qm4p-77ab';
const createMapping = (request, body, overrides) => ({
  request: { method: 'GET', ...request },
  response: { body },
  ...overrides,
});
const createPostMapping = (url, pattern) => createMapping({ method: 'POST', url, bodyPatterns: [pattern] }, 'hit');

/** Imports `mappings` and serves them. `getBody` in the result returns a request's response body, or 'miss'. */
async function importMappings(mappings, args = [], config = undefined) {
  const project = new Project(config);
  project.write('in/a.json', typeof mappings === 'string' ? mappings : { mappings });
  const { stdout, stderr } = await project.run(['import', 'in', '--json', ...args]);
  const wsrec = await project.serve();
  const getBody = async (target, request) => {
    const { result, text } = await wsrec.send(target, request);
    return result === 'miss' ? result : text;
  };
  const { skipped, ...counts } = JSON.parse(stdout);
  return { project, getBody, counts, stderr, reasons: skipped.map(({ reason }) => reason) };
}

test('preserves number precision and template-like text in recordings and stubs', async () => {
  const jsonBody = '{"id":9007199254740993,"price":1.10,"note":"${HOME} {{request.url}}"}';
  const serializeMapping = (request) => `{"request":{"method":"GET",${request}},"response":{"jsonBody":${jsonBody}}}`;
  const { getBody, counts, stderr } = await importMappings(
    `{"mappings":[${serializeMapping('"url":"/a"')},${serializeMapping('"urlPath":"/b"')}]}`,
  );
  expect([counts, await getBody('/a'), await getBody('/b?any')]).toEqual([
    { imported: 1, stubs: 1 },
    jsonBody,
    jsonBody,
  ]);
  expect(stderr).toContain('"{{…}}" is sent as text');
});

test('prefers the lowest priority value and then the last mapping, and does not shadow an exact mapping by a pattern', async () => {
  const createStep = (requiredState, newState) => ({
    scenarioName: 'cart',
    requiredScenarioState: requiredState,
    newScenarioState: newState,
  });
  const { getBody, reasons } = await importMappings([
    createMapping({ url: '/a' }, 'first', { priority: 1 }),
    createMapping({ url: '/a' }, 'never'),
    createMapping({ url: '/b' }, 'never'),
    createMapping({ url: '/b' }, 'last'),
    createMapping({ url: '/users/1' }, 'exact', { priority: 1 }),
    createMapping({ urlPattern: '/users/\\d+(\\?x=.*)?', method: 'ANY' }, 'pattern'),
    createMapping({ url: '/users/2' }, 'too low', { priority: 6 }),
    createMapping({ url: '/cart' }, 'empty', createStep('Started')),
    createMapping({ url: '/cart', method: 'DELETE' }, 'moved', createStep('Started', 'gone')),
    createMapping({ url: '/cart' }, 'gone', createStep('gone')),
  ]);
  expect(reasons).toEqual([1, 4].map((entry) => expect.stringMatching(`never responds: .*entry ${entry},`)));
  const bodies = [];
  for (const target of ['/a', '/a', '/b', '/users/1', '/users/2', '/users/3?x=1', '/users/3?y', '/cart', '/cart'])
    bodies.push(await getBody(target));
  expect(bodies).toEqual(['first', 'first', 'last', 'exact', 'pattern', 'pattern', 'miss', 'empty', 'empty']);
  expect([await getBody('/cart', { method: 'DELETE' }), await getBody('/cart')]).toEqual(['moved', 'gone']);
});

test("replays a scenario's responses in order regardless of unrelated writes", async () => {
  const createStep = (requiredState, newState) => ({
    scenarioName: 'list',
    requiredScenarioState: requiredState,
    newScenarioState: newState,
  });
  const { getBody, counts } = await importMappings([
    createMapping({ url: '/links' }, 'none', createStep('Started', 'second')),
    createMapping({ url: '/links' }, 'one', createStep('second')),
    createMapping({ url: '/links/1', method: 'DELETE' }, 'deleted'),
  ]);
  expect([counts.imported, await getBody('/links'), await getBody('/links')]).toEqual([3, 'none', 'one']);
});

test('imports conditions on cookies, headers and credentials without writing a secret', async () => {
  const login = {
    ...createMapping({ method: 'POST', url: '/login' }),
    response: { jsonBody: { access_token: SECRET } },
  };
  const { getBody, project, reasons } = await importMappings([
    createMapping({ url: '/me' }, 'guest'),
    createMapping({ url: '/me', cookies: { session: { equalTo: `c${SECRET}` } } }, 'cookie'),
    createMapping({ url: '/me', headers: { Authorization: { equalTo: `Bearer ${SECRET}` } } }, 'token'),
    createMapping({ url: `/key?api_key=k${SECRET}`, headers: { 'X-Tenant': { matches: 'a|b' } } }, 'tenant'),
    createMapping({ url: '/part', headers: { Authorization: { contains: `p${SECRET}` } } }, 'part'),
    login,
  ]);
  expect(project.read('stubs/wiremock.yaml') + project.dumpFiles()).not.toContain(SECRET);
  expect(reasons).toEqual([expect.stringContaining('holds a secret')]);
  const { access_token: issuedToken } = JSON.parse(await getBody('/login', { json: {} }));
  const getProfile = (headers) => getBody('/me', { headers });
  const getByKey = (value, tenant) => getBody(`/key?api_key=${value}`, { headers: { 'x-tenant': tenant } });
  expect([await getProfile({ cookie: `session=c${SECRET}` }), await getProfile({ cookie: 'session=other' })]).toEqual([
    'cookie',
    'guest',
  ]);
  for (const [token, expected] of [
    [SECRET, 'token'],
    [issuedToken, 'token'],
    ['other', 'guest'],
  ])
    expect(await getProfile({ authorization: `Bearer ${token}` })).toBe(expected);
  expect([await getByKey(`k${SECRET}`, 'b'), await getByKey(`k${SECRET}`, 'ab'), await getByKey('x', 'b')]).toEqual([
    'tenant',
    'miss',
    'miss',
  ]);
});

test('matches body patterns as WireMock does, and reports and skips unsupported ones', async () => {
  const list = { tags: ['a', 'b'] };
  const cases = [
    [{ equalToJson: list, ignoreArrayOrder: true }, { tags: ['b', 'a'] }, { tags: ['b', 'a'], more: 1 }],
    [{ equalToJson: list, ignoreExtraElements: true }, { ...list, more: 1 }, { tags: ['b', 'a'] }],
    [{ equalToJson: [1, 1, 2], ignoreArrayOrder: true }, [1, 1, 2], [1, 2, 2]],
    [{ equalToJson: { id: '${json-unit.any-string}' } }, { id: 'x' }, { id: 1 }],
    [{ matchesJsonPath: '$.tags' }, list, { tags: [] }],
    [{ matchesJsonPath: '$[?(@.n > 1)]' }, { n: 2 }, { inner: { n: 2 } }],
    [{ matchesJsonPath: { expression: '$.n', equalTo: '5' } }, { n: 5 }, { n: 55 }],
    [{ contains: 'a.b' }, ['a.b'], ['axb']],
  ];
  const { getBody, reasons } = await importMappings([
    ...cases.map(([pattern], i) => createPostMapping(`/${i}`, pattern)),
    createMapping({ url: '/upload', multipartPatterns: [{ matchingType: 'ANY' }] }),
    createPostMapping('/ahead', { matches: '(?=a).*' }),
    createPostMapping('/schema', { matchesJsonSchema: '{}' }),
  ]);
  for (const [i, [pattern, matchingBody, otherBody]] of cases.entries())
    expect([
      pattern,
      await getBody(`/${i}`, { json: matchingBody }),
      await getBody(`/${i}`, { json: otherBody }),
    ]).toEqual([pattern, 'hit', 'miss']);
  expect(reasons).toEqual(
    ['"multipartPatterns"', '"matchesJsonSchema"', 'look-around'].map((text) => expect.stringContaining(text)),
  );
});

test('scopes imported stubs to the cassette, appends them to `include`, and replaces them only with --override', async () => {
  const { getBody, project } = await importMappings(
    [createMapping({ urlPath: '/a' }, 'old')],
    ['--cassette', 'one'],
    '# Ours.\ninclude: more/*.yaml\n',
  );
  expect([await getBody('/__wsrec/c/one/a'), await getBody('/a')]).toEqual(['old', 'miss']);
  project.write('in/a.json', createMapping({ urlPath: '/a' }, 'new'));
  expect((await project.run(['import', 'in', '--cassette', 'one'])).stdout).toContain('already exists');
  await project.run(['import', 'in', '--cassette', 'one', '--override']);
  expect(project.read('stubs/wiremock.yaml').match(/body: \w+/g)).toEqual(['body: new']);
  expect(project.read('wsrec.yaml')).toBe('# Ours.\ninclude: [more/*.yaml, stubs/wiremock.yaml]\n');
});
