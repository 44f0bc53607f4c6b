import { buildClientSchema, buildSchema, getIntrospectionQuery, printSchema } from 'graphql';
import { createClient } from 'graphql-ws';
import { SubscriptionClient } from 'subscriptions-transport-ws';
import { expect, onTestFinished, test } from 'vitest';
import WebSocket from 'ws';
import { withBody } from '../support/client.js';
import { Project } from '../support/project.js';
import { getValidationErrors, serveStubs } from '../support/stubs.js';
import { startUpstream } from '../support/upstream.js';

const SCHEMA = `type Query { pet(id: ID!): Pet, pets(filter: Filter): [Pet!]!, find: [Thing!]!, other: String }
type Mutation { adopt(name: String!): Pet! }
type Subscription { fed(pet: ID!): Meal, lost: Pet }
input Filter { kind: Kind }
enum Kind { CAT DOG }
type Pet { id: ID!, name: String!, kind: Kind, owner: Owner, friends: [Pet!] }
type Owner { email: String! }
type Meal { pet: ID!, grams: Int! }
union Thing = Pet | Owner
`;
const createFieldStub = (name, response, when) => ({ when: { field: name, ...when }, reply: response });
const STUBS = [
  {
    when: { operation: 'Whole' },
    reply: { json: { data: { other: 'part' } }, error: { message: 'Half', path: ['pets'] } },
  },
  createFieldStub(
    'Query.pet',
    { error: { message: 'No pet {{args.id}}', code: 'NOT_FOUND', extensions: { retry: false } } },
    { 'arg:id': 0 },
  ),
  createFieldStub(
    'Query.pet',
    { json: { id: '{{args.id}}', name: 'Tom' }, headers: { 'x-from': 'pet' } },
    { 'arg:id': { lessThan: 10 } },
  ),
  createFieldStub('Query.pets', { random: true, json: [{ kind: 'DOG' }] }, { 'arg:filter.kind': 'DOG' }),
  createFieldStub('Query.find', { json: [{ email: 'a@example.com' }, { __typename: 'Pet', id: 1 }] }),
  createFieldStub('Pet.owner', { json: { email: '{{parent.id}}@example.com' } }),
  {
    ...createFieldStub('Mutation.adopt', { json: { id: "{{counter 'pets'}}", name: '{{args.name}}' } }),
    auth: { bearer: 'the-token' },
  },
  createFieldStub(
    'Subscription.fed',
    { interval: 5, stream: [{ json: { pet: '{{args.pet}}', grams: 1 } }, { json: { pet: '{{args.pet}}', grams: 2 } }] },
    { 'arg:pet': 1 },
  ),
  createFieldStub(
    'Subscription.fed',
    { interval: 5, loop: true, stream: [{ json: { pet: 2, grams: "{{counter 'meals'}}" } }] },
    { 'arg:pet': 2 },
  ),
];

async function serveGraphql(graphql, options) {
  const wsrec = await serveStubs(
    { graphql: { schema: 'pets.graphql', ...graphql }, stubs: STUBS },
    { 'pets.graphql': SCHEMA },
    options,
  );
  return {
    ...wsrec,
    sendQuery: (query, variables, headers) => wsrec.json('/graphql', { json: { query, variables }, headers }),
  };
}

test('resolves fields by their arguments, with errors and partial data', async () => {
  const { sendQuery, send } = await serveGraphql();
  expect(
    await sendQuery('query ($id: ID!) { a: pet(id: $id) { name owner { email } } b: pet(id: 0) { id } other }', {
      id: 3,
    }),
  ).toMatchObject({
    data: { a: { name: 'Tom', owner: { email: '3@example.com' } }, b: null, other: null },
    errors: expect.arrayContaining([
      expect.objectContaining({ message: 'No pet 0', path: ['b'], extensions: { code: 'NOT_FOUND', retry: false } }),
      expect.objectContaining({ message: expect.stringContaining('no stub matches Query.other') }),
    ]),
  });
  expect(await sendQuery('query Whole { other }')).toEqual({
    data: { other: 'part' },
    errors: [{ message: 'Half', path: ['pets'] }],
  });
  expect(await sendQuery('{ find { __typename } }')).toEqual({
    data: { find: [{ __typename: 'Owner' }, { __typename: 'Pet' }] },
  });
  const { data, errors } = await sendQuery('{ pets(filter: { kind: DOG }) { id kind friends { name } } }');
  expect([data.pets, errors]).toEqual([
    [{ id: expect.any(String), kind: 'DOG', friends: expect.arrayContaining([{ name: expect.any(String) }]) }],
    undefined,
  ]);

  const adoptMutation = 'mutation { adopt(name: "a\\"b") { id name } }';
  expect((await send('/graphql', { json: { query: adoptMutation } })).status).toBe(401);
  expect(await sendQuery(adoptMutation, {}, { authorization: 'Bearer the-token' })).toEqual({
    data: { adopt: { id: '1', name: 'a"b' } },
  });
});

test('accepts a query by GET, as application/graphql, or in a batch', async () => {
  const { json, send } = await serveGraphql({ schema: SCHEMA, path: '/api' });
  const query = 'query ($id: ID = 2) { pet(id: $id) { id } }';
  const createResult = (id) => ({ data: { pet: { id } } });
  expect(await json(`/api?${new URLSearchParams({ query, variables: '{"id": 1}' })}`)).toEqual(createResult('1'));
  expect(await json('/api', { json: [{ query }, { query, variables: { id: 3 } }] })).toEqual([
    createResult('2'),
    createResult('3'),
  ]);
  expect(await send('/api', withBody('application/graphql', query))).toMatchObject({
    text: JSON.stringify(createResult('2')),
    headers: { 'x-from': 'pet' },
  });
});

test('validates queries against the schema, and serves introspection unless it is disabled', async () => {
  const [{ sendQuery, send }, withoutIntrospection] = await Promise.all([
    serveGraphql(),
    serveGraphql({ introspection: false }),
  ]);
  expect(printSchema(buildClientSchema((await sendQuery(getIntrospectionQuery())).data))).toBe(
    printSchema(buildSchema(SCHEMA)),
  );
  expect((await withoutIntrospection.sendQuery(getIntrospectionQuery())).errors[0].message).toContain(
    'introspection has been disabled',
  );
  for (const [query, message] of [
    ['query Whole { othr }', 'Did you mean "other"?'],
    ['{ pet(', 'Syntax Error'],
    ['query ($id: ID!) { pet(id: $id) { id } }', 'was not provided'],
  ])
    expect(await sendQuery(query)).toEqual({
      errors: [expect.objectContaining({ message: expect.stringContaining(message) })],
    });
  expect(
    (await send('/graphql', { json: { query: '{ othr }' }, headers: { accept: 'application/graphql-response+json' } }))
      .status,
  ).toBe(400);
});

test('forwards an operation that no stub matches, or names the nearest stub in its miss', async () => {
  const upstream = await startUpstream(() => ({ data: 'live' }));
  const [forwardingProxy, offlineProxy] = await Promise.all([
    serveGraphql({}, { args: ['--mode', 'serve-transparent', '--upstream', upstream.url] }),
    serveGraphql(),
  ]);
  expect(await forwardingProxy.sendQuery('{ pet(id: 50) { id } }')).toEqual({ data: 'live' });
  expect(await offlineProxy.text('/graphql', { json: { query: '{ pet(id: 50) { id } }' } })).toMatch(
    /Nearest stub: .*\n {2}arg:id\n {4}expected: 0\n {4}sent: +"50"/,
  );
});

test('streams subscriptions over graphql-ws, and stops when the client unsubscribes', async () => {
  const wsrec = await serveGraphql();
  const client = createClient({
    url: `${wsrec.url.replace('http', 'ws')}/graphql`,
    webSocketImpl: WebSocket,
    lazy: false,
    retryAttempts: 0,
    onNonLazyError: () => {},
  });
  onTestFinished(() => client.terminate());
  const takeResults = async (query, maxCount) => {
    const results = [];
    for await (const { data } of client.iterate({ query })) {
      results.push(Object.values(data)[0]);
      if (results.length === maxCount) break;
    }
    return results;
  };
  const [infiniteResults, finiteResults, queryResults] = await Promise.all([
    takeResults('subscription { fed(pet: 2) { grams } }', 3),
    takeResults('subscription { fed(pet: 1) { pet grams } }'),
    takeResults('{ pet(id: 1) { name } }'),
  ]);
  expect([infiniteResults, finiteResults, queryResults]).toEqual([
    [1, 2, 3].map((grams) => ({ grams })),
    [1, 2].map((grams) => ({ pet: '1', grams })),
    [{ name: 'Tom' }],
  ]);
  await expect(takeResults('subscription { lost { id } }')).rejects.toMatchObject([
    { message: expect.stringContaining('no stub matches Subscription.lost') },
  ]);
  await expect(takeResults('subscription { nothing }')).rejects.toMatchObject([
    { message: expect.stringContaining('Cannot query field') },
  ]);

  // If the first subscription were still active, it would increment the same counter and leave gaps.
  const laterGrams = (await takeResults('subscription { fed(pet: 2) { grams } }', 6)).map(({ grams }) => grams);
  expect(laterGrams.at(-1) - laterGrams[0]).toBe(5);
});

test('streams subscriptions over subscriptions-transport-ws', async () => {
  const client = new SubscriptionClient(`${(await serveGraphql()).url.replace('http', 'ws')}/graphql`, {}, WebSocket);
  onTestFinished(() => client.close());
  const results = [];
  await new Promise((complete, error) =>
    client
      .request({ query: 'subscription { fed(pet: 1) { grams } }' })
      .subscribe({ next: (result) => results.push(result), complete, error }),
  );
  expect(results).toEqual([1, 2].map((grams) => ({ data: { fed: { grams } } })));
});

test('validates field and argument names against the schema at startup', async () => {
  const stubs = [createFieldStub('Query.pett', {}), createFieldStub('Query.pet', {}, { 'arg:di': 1 })];
  expect(await getValidationErrors({ graphql: { schema: SCHEMA }, stubs })).toMatch(
    /Did you mean "Query.pet"\?\n.*no argument "di". Did you mean "id"\?/,
  );
  expect(
    await getValidationErrors({ graphql: { schema: 'a.graphql' } }, { 'a.graphql': 'type Query {\n  a: Strng\n}' }),
  ).toContain('a.graphql:2: Unknown type "Strng". Did you mean "String"?');
});

test('validates files with `graphql validate`, and prints the result of `graphql query`', async () => {
  const { url } = await serveGraphql();
  const project = new Project();
  const files = {
    'pets.graphql': SCHEMA,
    'bad.graphql': '{\n  pet }',
    'two.graphql': 'query A { other } mutation B($n: String!) { adopt(name: $n) { name } }',
  };
  for (const [name, text] of Object.entries(files)) project.write(name, text);
  const runs = [
    ['validate', 'pets.graphql'],
    ['validate', 'pets.graphql', 'bad.graphql'],
    ['validate', 'bad.graphql', '--json'],
    [
      'query',
      `${url}/graphql`,
      '@two.graphql',
      '-o',
      'B',
      '-v',
      '{"n": "Rex"}',
      '-H',
      'Authorization: Bearer the-token',
    ],
    ['query', `${url}/graphql`, '{ pet(id: 0) { id } }'],
    ['query', `${url}/graphql`, '{ other }'],
  ];
  expect(await Promise.all(runs.map((args) => project.run(['graphql', ...args])))).toMatchObject([
    { status: 0, stdout: 'pets.graphql is valid: 9 types, 4 queries, 1 mutation, 2 subscriptions.\n' },
    { status: 1, stderr: expect.stringContaining('bad.graphql:2: Field "pet"') },
    { status: 1, stdout: expect.stringContaining('"valid": false') },
    { status: 0, stdout: `${JSON.stringify({ data: { adopt: { name: 'Rex' } } }, null, 2)}\n` },
    { status: 1, stdout: expect.stringContaining('No pet 0') },
    { status: 1, stderr: expect.stringContaining('No recording matches') },
  ]);
});

test('rejects a request that violates GraphQL over HTTP, unless it names a persisted query or matches a stub', async () => {
  const matchingStub = { when: { path: '/graphql', '$.text': 'mine' }, reply: 'known' };
  const wsrec = await serveStubs({ graphql: { schema: SCHEMA }, stubs: [matchingStub, ...STUBS] });
  const query = '{ pet(id: 1) { name } }';
  const getStatus = async (request) => (await wsrec.send('/graphql', request)).status;
  const invalidBodies = [
    { qurey: query },
    { query: 1 },
    { query, operationName: 1 },
    { query, variables: 'a' },
    { query, extensions: [1] },
    [],
  ];
  for (const json of invalidBodies) expect([json, await getStatus({ json })]).toEqual([json, 400]);
  for (const variables of [null, [], '', '{}']) expect(await getStatus({ json: { query, variables } })).toBe(200);
  expect(await getStatus(withBody('application/json', '{"query'))).toBe(400);
  expect(await getStatus(withBody('text/plain', JSON.stringify({ query })))).toBe(415);
  expect(
    await wsrec.send(`/graphql?query=${encodeURIComponent('mutation { adopt(name: "a") { id } }')}`),
  ).toMatchObject({
    status: 405,
    headers: { allow: 'POST' },
  });
  expect((await wsrec.send('/graphql', { json: { documentId: 'a1' } })).result).toBe('miss');
  expect(await wsrec.text('/graphql', { json: { text: 'mine' } })).toBe('known');
});
