/**
 * Generates tests for the model service, and broken variants of them.
 *
 * A program is a list of steps, `{ index, operation, value, idIndex }`. `index` is the step's index in the unchanged
 * program, `value` selects the constant that it writes, and `idIndex` selects one of the ids that the test has received.
 */
import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { createModelService } from './model-service.js';

const MIN_STEP_COUNT = 3;
const MAX_STEP_COUNT = 8;
const WORDS = ['red', 'green', 'blue', 'amber'];

/** Returns a pseudorandom generator that is determined by `seed`. */
export function createRandom(seed) {
  let drawCount = 0;
  const nextHex = (length) => createHash('sha256').update(`${seed}/${drawCount++}`).digest('hex').slice(0, length);
  const nextInteger = (limit) => parseInt(nextHex(8), 16) % limit;
  return {
    nextHex,
    nextInteger,
    pick: (items) => items[nextInteger(items.length)],
    shuffle(items) {
      const remaining = [...items];
      return items.map(() => remaining.splice(nextInteger(remaining.length), 1)[0]);
    },
  };
}

/** Each operation returns `[method, target, json]`, or a falsy value if the test lacks an id that it requires. */
const OPERATIONS = {
  putProject: ({ path }) => ['PUT', path],
  postProject: ({ name }) => ['POST', '/projects', { name }],
  getProject: ({ path }) => ['GET', path],
  deleteProject: ({ path }) => ['DELETE', path],
  addNote: ({ path, word }) => ['POST', `${path}/notes`, { text: word }],
  getNote: ({ path, noteId }) => noteId && ['GET', `${path}/notes/${noteId}`],
  updateNote: ({ path, noteId, word }) => noteId && ['PUT', `${path}/notes/${noteId}`, { text: word }],
  deleteNote: ({ path, noteId }) => noteId && ['DELETE', `${path}/notes/${noteId}`],
  getFirstPage: ({ path }) => ['GET', `${path}/notes?limit=1`],
  getNextPage: ({ path, next }) => next && ['GET', `${path}/notes?limit=1&after=${next}`],
  incrementCounter: ({ path, number }) => ['POST', `${path}/counter`, { increment: number }],
  getCounter: ({ path }) => ['GET', `${path}/counter`],
  updateSettings: ({ path, version, word }) => ['PUT', `${path}/settings`, { version, theme: word }],
  updateStaleSettings: ({ path, word }) => ['PUT', `${path}/settings`, { version: 0, theme: word }],
  getSettings: ({ path }) => ['GET', `${path}/settings`],
  addOrder: ({ name, number }) => ['POST', '/orders', { project: name, quantity: number }],
  listOrders: ({ name }) => ['GET', `/orders?project=${name}`],
  getOrder: ({ orderId }) => orderId && ['GET', `/orders/${orderId}`],
  updateOrder: ({ orderId, number }) => orderId && ['PATCH', `/orders/${orderId}`, { quantity: number }],
  deleteOrder: ({ orderId }) => orderId && ['DELETE', `/orders/${orderId}`],
};

/** A test starts with `setup`, and draws its other steps from `operations`. Tests of one topic share a prefix. */
const TOPICS = [
  { setup: ['addNote'], operations: ['addNote', 'getNote', 'getNote', 'updateNote', 'deleteNote', 'getProject'] },
  {
    setup: ['addNote', 'addNote', 'getFirstPage'],
    operations: ['addNote', 'getFirstPage', 'getNextPage', 'getNextPage'],
  },
  { setup: ['addOrder'], operations: ['addOrder', 'listOrders', 'getOrder', 'getOrder', 'updateOrder', 'deleteOrder'] },
  { setup: [], operations: ['incrementCounter', 'getCounter'] },
  { setup: ['updateSettings'], operations: ['updateSettings', 'updateStaleSettings', 'getSettings', 'putProject'] },
  { setup: [], operations: Object.keys(OPERATIONS) },
];

/** The state of one run of a test: its generated name, and the values that it has received. */
export class TestState {
  #noteIds = [];
  #orderIds = [];
  #version = 0;
  #next;

  constructor(name) {
    this.name = name;
  }

  /** Returns the request for a step, or undefined if the test has not received an id that the step requires. */
  createRequest({ operation, value, idIndex }) {
    const request = OPERATIONS[operation]({
      name: this.name,
      path: `/projects/${this.name}`,
      word: WORDS[value],
      number: value + 1,
      noteId: this.#noteIds[idIndex],
      orderId: this.#orderIds[idIndex],
      version: this.#version,
      next: this.#next,
    });
    if (!request) return undefined;
    const [method, target, json] = request;
    return { method, target, json };
  }

  receiveResponse({ operation }, { status, json }) {
    if (status >= 400) return;
    if (operation === 'addNote') this.#noteIds.push(json.id);
    if (operation === 'addOrder') this.#orderIds.push(json.id);
    if ('next' in json) this.#next = json.next;
    this.#version = json.version ?? this.#version;
  }
}

/** Runs `program` against a new model with a fixed name and fixed ids. Returns undefined if a step lacks an id. */
function simulateProgram(program) {
  const idCounts = { random: 0, serial: 0 };
  const respond = createModelService((kind) => `${kind}-${++idCounts[kind]}`);
  const state = new TestState('simulated-name');
  const exchanges = [];
  for (const step of program) {
    const request = state.createRequest(step);
    if (!request) return undefined;
    const response = respond(request);
    state.receiveResponse(step, response);
    exchanges.push({ step, request, response });
  }
  return { name: state.name, exchanges };
}

function generateProgram(random, { setup, operations }) {
  const program = [];
  const createStep = (operation) => ({
    index: program.length,
    operation,
    value: random.nextInteger(WORDS.length - 1),
    idIndex: random.nextInteger(2),
  });
  for (const operation of [random.pick(['putProject', 'postProject']), ...setup]) program.push(createStep(operation));
  const stepCount = MIN_STEP_COUNT + random.nextInteger(MAX_STEP_COUNT - MIN_STEP_COUNT + 1);
  while (program.length < stepCount) {
    const step = createStep(random.pick(operations));
    if (simulateProgram([...program, step])) program.push(step);
  }
  return program;
}

/** Returns `testCount` tests, `{ title, program }`, which cycle through the topics. */
export const generateSuite = (random, testCount) =>
  Array.from({ length: testCount }, (_, index) => ({
    title: `test ${index + 1}`,
    program: generateProgram(random, TOPICS[index % TOPICS.length]),
  }));

/** A rejected write counts as a read. */
const isWrite = ({ request, response }) => request.method !== 'GET' && response.status < 400;

/** Returns each request with the number of writes before it, so that equal entries are equal steps of a trace. */
const listTraceSteps = (exchanges) =>
  exchanges.map((exchange, index) => ({
    request: exchange.request,
    isWrite: isWrite(exchange),
    precedingWriteCount: exchanges.slice(0, index).filter(isWrite).length,
  }));

/** Whether `exchanges` differ from `recorded` by more than skipped or repeated reads, which a trace allows. */
function differsFromTrace(exchanges, recorded) {
  const recordedSteps = listTraceSteps(recorded);
  const isRecorded = (step) => recordedSteps.some((recordedStep) => isDeepStrictEqual(step, recordedStep));
  const hasSameWriteCount = exchanges.filter(isWrite).length === recorded.filter(isWrite).length;
  return !hasSameWriteCount || !listTraceSteps(exchanges).every(isRecorded);
}

/** Serializes a response without the values that differ between runs: the test's `name` and the issued ids. */
const normalizeResponse = ({ status, json }, name) =>
  JSON.stringify({ status, json }, (key, value) => (['id', 'next'].includes(key) && value ? 'ID' : value)).replaceAll(
    name,
    'NAME',
  );

/** Whether each step of a run got the response that it gets in the unchanged `program`. A repeat asserts nothing. */
export function passesAssertions(program, { name, exchanges }) {
  const expected = simulateProgram(program);
  return exchanges.every(
    ({ step, response }) =>
      step.isRepeat ||
      normalizeResponse(response, name) === normalizeResponse(expected.exchanges[step.index].response, expected.name),
  );
}

/** Each mutation returns `program` with a defect in its write `step`. */
export const MUTATIONS = {
  dropped: (program, step) => program.toSpliced(step.index, 1),
  repeated: (program, step) => program.toSpliced(step.index + 1, 0, { ...step, isRepeat: true }),
  reordered: (program, step) => program.toSpliced(step.index, 1).toSpliced(step.index + 1, 0, step),
  changed: (program, step) => program.with(step.index, { ...step, value: step.value + 1 }),
};

/**
 * Applies `mutation` to a random write of `program`. Returns `{ program, failsLive }`, or undefined if no such mutant
 * both runs to its end and differs from the trace. `failsLive` is whether its assertions fail against the service.
 */
export function generateMutant(random, program, mutation) {
  const recorded = simulateProgram(program).exchanges;
  for (const { step } of random.shuffle(recorded.filter(isWrite))) {
    const mutant = MUTATIONS[mutation](program, step);
    const run = simulateProgram(mutant);
    if (run && differsFromTrace(run.exchanges, recorded)) {
      return { program: mutant, failsLive: !passesAssertions(program, run) };
    }
  }
  return undefined;
}
