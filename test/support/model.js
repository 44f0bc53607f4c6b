/**
 * A model of a small stateful service, and fast-check arbitraries that generate suites for it.
 *
 * A suite is a list of tests. Each test generates a name, creates a collection of that name, and runs a few steps.
 * `runSuite` returns a transcript for each test: `{ name, exchanges: [{ request, response }] }`.
 */
import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { sendRequest } from './client.js';
import { startUpstream } from './upstream.js';

/** A UUID that is constant across runs, so it must not be learned as a generated value. */
export const TENANT = '7d9f3c52-1b6e-4a08-9c47-e2a5b8d01f63';

const hashToHex = (...parts) => createHash('sha256').update(parts.join('/')).digest('hex');

/** Returns the service as a function from request to response. Models with the same `seed` issue the same ids. */
export function createModel(seed) {
  const collections = new Map();
  let idCount = 0;
  let theme = 'none';
  const generateLongId = () => hashToHex(seed, ++idCount).slice(0, 24);
  const createOkResponse = (json) => ({ status: 200, json });

  const routes = {
    'PUT /theme'({ json }) {
      theme = json.theme;
      return createOkResponse({ theme });
    },
    'GET /theme': () => createOkResponse({ theme }),
    'POST /rpc'({ json: { id, method, params } }) {
      const collection = collections.get(params.collection);
      if (method === 'PutNote') collection.note = params.text;
      return createOkResponse({ jsonrpc: '2.0', id, result: { notes: { [params.collection]: collection.note } } });
    },
    'PUT /collections/*'({ name }) {
      collections.set(name, { items: [], note: 'none' });
      return { status: 201, location: `/collections/${name}`, json: { id: generateLongId(), name } };
    },
    'DELETE /collections/*': ({ name }) => createOkResponse({ deleted: collections.delete(name) }),
    'POST /collections/*/items'({ json, collection }) {
      const item = { id: json.counted ? ++idCount : generateLongId(), text: json.text };
      collection.items.push(item);
      return { status: 201, json: item };
    },
    'GET /collections/*/items': ({ name, collection }) =>
      createOkResponse({ title: `Items of ${name}.`, items: collection.items }),
    'GET /collections/*/items/*': ({ item }) => createOkResponse(item),
    'PUT /collections/*/items/*': ({ item, json }) => createOkResponse(Object.assign(item, { text: json.text })),
    'POST /collections/*/job'({ collection, json }) {
      collection.remainingSteps = json.steps;
      return { status: 202, json: { left: collection.remainingSteps } };
    },
    'GET /collections/*/job'({ collection }) {
      collection.remainingSteps--;
      return createOkResponse({ left: collection.remainingSteps });
    },
  };

  return ({ method, target, json }) => {
    const [path] = target.split('?');
    const [, , name, , id] = path.split('/');
    const route = `${method} ${path.replace(/(?<=\/(collections|items)\/)[^/]+/g, '*')}`;
    const collection = collections.get(name);
    const isCollectionMissing = name && !collection && route !== 'PUT /collections/*';
    if (isCollectionMissing) return { status: 404, json: { error: `There is no ${name}.` } };
    const item = collection?.items.find((candidate) => String(candidate.id) === id);
    return structuredClone(routes[route]({ name, collection, item, json }));
  };
}

/** Serves a model over HTTP on loopback. */
export function startModel(seed) {
  const model = createModel(seed);
  return startUpstream(({ method, url, body }, response) => {
    const { status, location, json } = model({ method, target: url, json: body.length > 0 && JSON.parse(body) });
    response.statusCode = status;
    if (location) response.setHeader('Location', location);
    return json;
  });
}

/** Returns a function that sends a request to `url` and returns the response in the format of `createModel`. */
export const createModelClient =
  ({ url }) =>
  async ({ method, target, json }) => {
    const { status, headers, text, result } = await sendRequest(url, target, { method, json });
    if (result === 'miss' || result === 'error') return { status, result, text };
    return { status, ...(headers.location && { location: headers.location }), json: JSON.parse(text) };
  };

/** Each generator derives a name from pseudorandom hex digits and the test's index in the suite. */
const NAME_GENERATORS = {
  uuid: (hex) => `orders-${hex.replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, '$1-$2-4$3-a$4-$5')}`,
  base36: (hex) => `orders_${parseInt(hex.slice(0, 13), 16).toString(36)}`,
  integer: (hex) => `orders-${1e6 + (parseInt(hex.slice(0, 8), 16) % 2e8)}`,
  clock: (hex, testIndex) => `orders${Date.now() - (parseInt(hex.slice(0, 4), 16) % 5000)}${testIndex}`,
};

/** Returns one name for each test of `suite`. A different `seed` produces different names. */
export const generateNames = (suite, seed) =>
  suite.map(({ naming }, testIndex) => NAME_GENERATORS[naming](hashToHex(seed, testIndex), testIndex));

const getItemPath = ({ path, ids }) => `${path}/items/${ids.at(-1)}`;
const createRpcCall = (method, params) => ['POST', '/rpc', { jsonrpc: '2.0', id: 1, method, params }];

const STEPS = {
  create: ({ call, path }) => call('PUT', `${path}?tenant=${TENANT}`),
  async add({ call, path, ids, name }, { word, counted, isSigned }) {
    const { json } = await call('POST', `${path}/items`, { text: isSigned ? `${word} of ${name}` : word, counted });
    ids.push(json?.id);
  },
  read: (test) => test.ids.length > 0 && test.call('GET', getItemPath(test)),
  change: (test, { word }) => test.ids.length > 0 && test.call('PUT', getItemPath(test), { text: word }),
  list: ({ call, path }) => call('GET', `${path}/items`),
  putNote: ({ call, name }, { word }) => call(...createRpcCall('PutNote', { collection: name, text: word })),
  getNote: ({ call, name }) => call(...createRpcCall('GetNote', { collection: name })),
  async poll({ call, path }, { steps }) {
    let { json } = await call('POST', `${path}/job`, { steps });
    for (let pollCount = 0; json?.left > 0 && pollCount < 5; pollCount++) ({ json } = await call('GET', `${path}/job`));
  },
  // The theme is global state, so concurrent tests need exclusive access to it even against the real service.
  theme: ({ call, runExclusive }, { word }) =>
    runExclusive(async () => {
      await call('PUT', '/theme', { theme: word });
      await call('GET', '/theme');
    }),
  async drop({ call, path }) {
    await call('DELETE', path);
    await call('GET', `${path}/items`);
  },
};

// With only two words, tests often share a long prefix of requests before they diverge.
const word = fc.constantFrom('apple', 'pear');
const createStepArbitrary = (action, fields) =>
  fc.record({ action: fc.constant(action), ...fields }, { noNullPrototype: true });
const anyStep = fc.oneof(
  { arbitrary: createStepArbitrary('add', { word, counted: fc.boolean(), isSigned: fc.boolean() }), weight: 3 },
  { arbitrary: createStepArbitrary('list'), weight: 2 },
  createStepArbitrary('read'),
  createStepArbitrary('change', { word }),
  createStepArbitrary('putNote', { word }),
  createStepArbitrary('getNote'),
  createStepArbitrary('poll', { steps: fc.integer({ min: 1, max: 3 }) }),
  createStepArbitrary('theme', { word }),
);

export const anySuite = fc.array(
  fc.record(
    {
      naming: fc.constantFrom(...Object.keys(NAME_GENERATORS)),
      steps: fc.array(anyStep, { minLength: 1, maxLength: 6 }),
      shouldDrop: fc.boolean(),
    },
    { noNullPrototype: true },
  ),
  { minLength: 2, maxLength: 5 },
);

// A scheduler receives the tests, each as an array of step functions, and runs the steps in some order.
const runSerially = async (steps) => {
  for (const runStep of steps) await runStep();
};
export const runInOrder = (tests) => runSerially(tests.flat());
export const runReversed = (tests) => runInOrder(tests.toReversed());
export const selectSingleTest = (testIndex) => (tests) => runSerially(tests[testIndex]);
export const runInParallel = (tests) => Promise.all(tests.map(runSerially));
/** Returns a scheduler that interleaves tests deterministically. `schedule` selects the test for each next step. */
export const interleaveTests = (schedule) => async (tests) => {
  let unfinishedTests = tests;
  for (let stepIndex = 0; unfinishedTests.length > 0; stepIndex++) {
    const testIndex = schedule[stepIndex % schedule.length] % unfinishedTests.length;
    const runStep = unfinishedTests[testIndex].shift();
    await runStep();
    unfinishedTests = unfinishedTests.filter((steps) => steps.length > 0);
  }
};

/** Runs `suite` and returns its transcripts. `handleRequest` comes from `createModel` or `createModelClient`. */
export async function runSuite(suite, names, handleRequest, scheduler = runInOrder) {
  const transcripts = names.map((name) => ({ name, exchanges: [] }));
  let queue = Promise.resolve();
  const runExclusive = (task) => {
    queue = queue.then(task);
    return queue;
  };
  await scheduler(
    suite.map(({ steps, shouldDrop }, testIndex) => {
      const { name, exchanges } = transcripts[testIndex];
      const sendCall = async (method, target, json) => {
        const request = { method, target, ...(json && { json }) };
        const response = await handleRequest(request);
        exchanges.push({ request, response });
        return response;
      };
      const test = { name, path: `/collections/${name}`, ids: [], call: sendCall, runExclusive };
      const allSteps = [{ action: 'create' }, ...steps, ...(shouldDrop ? [{ action: 'drop' }] : [])];
      return allSteps.map((step) => () => STEPS[step.action](test, step));
    }),
  );
  return transcripts;
}

/** Replaces the server-issued ids in a transcript by their order of first appearance, as their values are arbitrary. */
export function normalizeIds({ exchanges }) {
  const ids = [];
  const normalizeId = (id) => {
    if (!ids.includes(String(id))) ids.push(String(id));
    return `id ${ids.indexOf(String(id))}`;
  };
  return JSON.parse(JSON.stringify(exchanges), function (key, value) {
    if (key === 'id' && !this.jsonrpc) return `${typeof value} ${normalizeId(value)}`;
    return key === 'target' ? value.replace(/(?<=\/items\/).+/, normalizeId) : value;
  });
}
