/**
 * Replays generated suites beside a shadow of the service that they were recorded from.
 *
 * WSREC_DIFFERENTIAL_SEEDS=COUNT runs seeds 1 to COUNT, and prints the figures of each mode.
 */
import { expect, test } from 'vitest';
import { Project } from '../support/project.js';
import { recordAndLearn, replayTraffic } from '../support/runs.js';
import { startUpstream } from '../support/upstream.js';
import { createModelService } from './model-service.js';
import { MUTATIONS, createRandom, generateMutant, generateSuite, passesAssertions } from './scenarios.js';
import { createShadow, formatExchanges, runProgram } from './shadow.js';
import { createTestClient } from './test-client.js';

const SEED_SETTING = process.env.WSREC_DIFFERENTIAL_SEEDS;
const SEED_COUNT = Number(SEED_SETTING || 3);
const TESTS_PER_SUITE = 12;
const TIMEOUT_PER_SEED_MS = 60_000;
const MAX_UNNAMED_GREEN_RATIO = 0.05;
const MAX_REPORTED_FAILURES = 3;

/** Serial ids that start at 1 coincide with quantities, versions and counters. */
const FIRST_SERIAL_IDS = [1, 100, 50_000];

/** One run of a suite against `wsrec`. Unnamed tests share a shadow, so an id that two of them receive is wrong. */
class SuiteRun {
  runs = [];
  #sharedShadow = createShadow();

  constructor(wsrec, isNamed, random) {
    this.wsrec = wsrec;
    this.isNamed = isNamed;
    this.random = random;
  }

  #createClient(title) {
    return createTestClient(this.wsrec, this.isNamed ? title : undefined);
  }

  /** Runs a test under a new name. An attempt that `fails` is not reported to wsrec as passed. */
  async runTest({ title, program }, { fails = false } = {}) {
    const client = this.#createClient(title);
    const shadow = this.isNamed ? createShadow() : this.#sharedShadow;
    const run = await runProgram(program, { client, shadow, name: `project-${this.random.nextHex(16)}` });
    const reportsPass = this.isNamed && run.isComplete && !fails;
    const unsentWrites = reportsPass ? ((await client.finish()).json?.unsent ?? []) : [];
    this.runs.push({ ...run, title, unsentWrites });
    return this.runs.at(-1);
  }

  async runInOrder(tests) {
    for (const suiteTest of tests) await this.runTest(suiteTest);
  }

  /** Runs a test that fails after a random step, and runs it again. Only a named retry can be reset. */
  async runWithRetry({ title, program }) {
    const stepCount = 1 + this.random.nextInteger(program.length);
    await this.runTest({ title, program: program.slice(0, stepCount) }, { fails: true });
    if (this.isNamed) await this.#createClient(title).reset();
    await this.runTest({ title, program });
  }

  async resetAll() {
    await this.wsrec.reset();
    this.#sharedShadow = createShadow();
  }
}

const ORDERS = {
  whole: (suiteRun, suite) => suiteRun.runInOrder(suite),
  async alone(suiteRun, suite) {
    for (const suiteTest of suite) {
      await suiteRun.runTest(suiteTest);
      await suiteRun.resetAll();
    }
  },
  shuffled: (suiteRun, suite) => suiteRun.runInOrder(suiteRun.random.shuffle(suite)),
  parallel: (suiteRun, suite) =>
    Promise.all(suiteRun.random.shuffle(suite).map((suiteTest) => suiteRun.runTest(suiteTest))),
  async retried(suiteRun, suite) {
    for (const suiteTest of suite) await suiteRun.runWithRetry(suiteTest);
  },
};

/** Records and learns the suite of `seed`. */
async function recordSuite(seed, isNamed) {
  const random = createRandom(seed);
  const suite = generateSuite(random, TESTS_PER_SUITE);
  let nextSerialId = FIRST_SERIAL_IDS[(seed - 1) % FIRST_SERIAL_IDS.length];
  const respond = createModelService((kind) => (kind === 'serial' ? nextSerialId++ : random.nextHex(24)));
  const upstream = await startUpstream(({ method, url, body }, response) => {
    const { status, json } = respond({ method, target: url, json: body.length > 0 ? JSON.parse(body) : undefined });
    response.statusCode = status;
    return json;
  });
  const project = new Project();
  const recordedRuns = await recordAndLearn(project, upstream, async (wsrec) => {
    const suiteRun = new SuiteRun(wsrec, isNamed, random);
    await suiteRun.runInOrder(suite);
    return suiteRun.runs;
  });
  await upstream.close();
  expect(recordedRuns.filter((run) => !run.isComplete || run.wrongResponses.length > 0)).toEqual([]);
  return { seed, isNamed, suite, project };
}

/** Calls `action` with a `SuiteRun` on a new wsrec, and returns its runs, labelled with the seed and `variant`. */
function replaySuite({ seed, isNamed, project }, variant, action) {
  return replayTraffic(project, async (wsrec) => {
    const suiteRun = new SuiteRun(wsrec, isNamed, createRandom(`${seed}/${variant}`));
    await action(suiteRun);
    return suiteRun.runs.map((run) => ({ ...run, label: `seed ${seed}, ${variant}, ${run.title}` }));
  });
}

async function replayAllOrders(recording) {
  const runs = [];
  for (const [order, runSuite] of Object.entries(ORDERS)) {
    runs.push(...(await replaySuite(recording, order, (suiteRun) => runSuite(suiteRun, recording.suite))));
  }
  return runs;
}

/**
 * Replays a mutant of each test, concurrently because a miss for a missing write waits first.
 *
 * A named mutant is broken if it differs from its trace, and green if wsrec reports no miss and no unsent write. An
 * unnamed one is broken if its assertions fail against the service, and green if they pass on replay with no miss.
 */
async function replayMutants(recording, mutation) {
  const { seed, isNamed, suite } = recording;
  const random = createRandom(`${seed}/${mutation}/mutants`);
  const mutants = suite
    .map(({ title, program }) => ({ title, original: program, ...generateMutant(random, program, mutation) }))
    .filter((mutant) => (isNamed ? mutant.program : mutant.failsLive));
  const runs = await replaySuite(recording, mutation, (suiteRun) => ORDERS.parallel(suiteRun, mutants));
  return runs.map((run) => {
    const { original } = mutants.find(({ title }) => title === run.title);
    const isGreen = run.isComplete && (isNamed ? run.unsentWrites.length === 0 : passesAssertions(original, run));
    return { ...run, isGreen };
  });
}

async function replayAllSeeds(isNamed) {
  const unchangedRuns = [];
  const brokenRuns = [];
  for (let seed = 1; seed <= SEED_COUNT; seed++) {
    const recording = await recordSuite(seed, isNamed);
    // The unchanged suite runs while the mutants wait for their misses.
    const [orderRuns, mutantRuns] = await Promise.all([
      replayAllOrders(recording),
      Promise.all(Object.keys(MUTATIONS).map((mutation) => replayMutants(recording, mutation))),
    ]);
    unchangedRuns.push(...orderRuns);
    brokenRuns.push(...mutantRuns.flat());
  }
  return { unchangedRuns, brokenRuns };
}

const hasWrongResponse = (run) => run.wrongResponses.length > 0;
const hasMiss = (run) => run.miss !== undefined || run.unsentWrites.length > 0;
const countWrongResponses = (runs) => runs.flatMap((run) => run.wrongResponses).length;

/** Fails with the transcripts of the first few `runs` if there are more than `maxCount`. */
function expectAtMost(maxCount, description, runs) {
  const transcripts = runs
    .slice(0, MAX_REPORTED_FAILURES)
    .map((run) =>
      [
        run.label,
        ...formatExchanges(run),
        ...run.wrongResponses.map((wrongResponse) => `wrong response: ${JSON.stringify(wrongResponse)}`),
        ...run.unsentWrites.map(({ method, target }) => `unsent write: ${method} ${target}`),
        run.miss ?? '',
      ].join('\n  '),
    );
  expect.soft(runs.length, [description, ...transcripts, ''].join('\n')).toBeLessThanOrEqual(maxCount);
}

test.for([
  ['named', true],
  ['unnamed', false],
])(
  '%s tests get the responses of the service, and fail if they are broken',
  { timeout: SEED_COUNT * TIMEOUT_PER_SEED_MS },
  async ([mode, isNamed]) => {
    const { unchangedRuns, brokenRuns } = await replayAllSeeds(isNamed);
    const greenRuns = brokenRuns.filter((run) => run.isGreen);
    if (SEED_SETTING) {
      process.stdout.write(
        `${mode}, ${SEED_COUNT} seeds: ${unchangedRuns.length} unchanged runs, ` +
          `${countWrongResponses(unchangedRuns)} wrong responses, ${unchangedRuns.filter(hasMiss).length} false misses; ` +
          `${brokenRuns.length} broken clients, ${greenRuns.length} green, ` +
          `${countWrongResponses(brokenRuns)} wrong responses\n`,
      );
    }

    expect(brokenRuns.length).toBeGreaterThan(0);
    expectAtMost(0, 'Unchanged tests with a wrong response', unchangedRuns.filter(hasWrongResponse));
    expectAtMost(0, 'Unchanged tests with a miss or an unsent write', unchangedRuns.filter(hasMiss));
    expectAtMost(isNamed ? 0 : brokenRuns.length * MAX_UNNAMED_GREEN_RATIO, 'Green broken clients', greenRuns);
    if (isNamed) expectAtMost(0, 'Broken clients with a wrong response', brokenRuns.filter(hasWrongResponse));
  },
);
