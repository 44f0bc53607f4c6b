import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { withBody } from '../support/client.js';
import {
  callPlan,
  callUnary,
  encodeFrame,
  encodeJob,
  packAny,
  PLAN_PATH,
  PLANNER_PROTO,
  startEcho,
} from '../support/planner.js';
import { Project, ROOT } from '../support/project.js';
import { editRecordings, readContents, startReplay } from '../support/runs.js';
import { startUpstream } from '../support/upstream.js';

const FIXTURES = join(ROOT, 'test/fixtures');

function createProjectFromFixture(directory, config) {
  const project = new Project(config);
  cpSync(join(FIXTURES, directory), project.path('recordings'), { recursive: true });
  return project;
}

/**
 * Runs the tests `testNames` of the suite in the fixture `directory`, which generate new values and assert on each
 * response. `requestCounts` has the number of requests of each test.
 */
async function expectSuiteReplay(directory, requestCounts, testNames) {
  const project = createProjectFromFixture(`${directory}/recordings`);
  const contentsBefore = readContents(project);
  const command = [process.execPath, join(FIXTURES, directory, 'suite.mjs'), ...testNames];
  const { status, stdout, stderr } = await project.run(['serve', '--', ...command]);

  const requestCount = testNames.reduce((sum, name) => sum + requestCounts[name], 0);
  expect(stderr).toMatch(new RegExp(`${requestCount} requests?: ${requestCount} replayed`));
  expect(stdout.match(/(?<=^ok ).*/gm)).toEqual(testNames);
  expect(status).toBe(0);
  expect(readContents(project)).toEqual(contentsBefore);
}

// `record --learn` wrote these files. They must never be recorded again or edited.
describe('the format 3 suite', () => {
  const REQUEST_COUNTS = { 'named-trace': 4, 'inferred-trace': 3, 'concurrent-trace': 3, leaf: 1 };
  const TEST_NAMES = Object.keys(REQUEST_COUNTS);
  const expectReplay = (testNames) => expectSuiteReplay('format-3-suite', REQUEST_COUNTS, testNames);

  test('replays in order with new generated values', () => expectReplay(TEST_NAMES));

  test('replays in reverse order', () => expectReplay(TEST_NAMES.toReversed()));

  test.for([
    ['/files/a', '/files/b'],
    ['/files/b', '/files/a'],
  ])('replays the overlapping writes once each, in the order %s, %s', async ([first, second]) => {
    const wsrec = await startReplay(createProjectFromFixture('format-3-suite/recordings'));
    const results = [];
    for (const path of [first, second, first])
      results.push((await wsrec.send(`/__wsrec/c/uploads${path}`, { method: 'PUT', json: {} })).result);
    expect(results).toEqual(['replayed', 'replayed', 'miss']);
  });
});

// Release 381291b recorded these files with `record --learn`. They must never be recorded again or edited.
describe('the format 2 suite', () => {
  const REQUEST_COUNTS = {
    'issued-id': 3,
    'read-after-write': 6,
    timestamp: 3,
    polling: 5,
    'dark-theme': 2,
    'light-theme': 2,
    'nested-cassette': 3,
    'sibling-cassette': 2,
  };

  const expectReplay = (testNames) => expectSuiteReplay('format-2-suite', REQUEST_COUNTS, testNames);

  test('replays in order with new generated values', () => expectReplay(Object.keys(REQUEST_COUNTS)));

  test.for([
    'issued-id',
    'read-after-write',
    'timestamp',
    'polling',
    'light-theme',
    'nested-cassette',
    'sibling-cassette',
  ])('replays the test %s alone', (name) => expectReplay([name]));
});

describe('a format 1 gRPC call', () => {
  // The fixture has its default value, its `Any` in base64, and `spares` decoded as the entries of `config`.
  const JOB_BYTES = encodeJob({
    name: 'c',
    retries: 0,
    spares: [{ host: 'h', port: 5 }],
    detail: packAny({ name: 'in' }),
  });

  async function expectReplay(project, ...args) {
    const wsrec = await project.serve(...args);
    expect(await callUnary(wsrec, PLAN_PATH, JOB_BYTES)).toEqual(JOB_BYTES);
    await wsrec.stop();
  }

  test('replays with a configured schema after it was indexed without one', async () => {
    const project = createProjectFromFixture('format-1-grpc');
    await (await project.serve()).stop();
    await expectReplay(project, '--proto', PLANNER_PROTO);
  });

  test('replays with a saved schema that is restored after it was indexed', async () => {
    const source = new Project({ protos: [PLANNER_PROTO] });
    await source.record(await startEcho(), (wsrec) => callPlan(wsrec, { name: 'other' }));
    const project = createProjectFromFixture('format-1-grpc');
    await (await project.serve()).stop();
    cpSync(source.path('recordings/descriptors'), project.path('recordings/descriptors'), { recursive: true });
    const contentsBefore = readContents(project);
    await expectReplay(project);
    expect(readContents(project)).toEqual(contentsBefore);
  });

  test('replays from a file that an earlier release relabelled as format 2', async () => {
    const project = createProjectFromFixture('format-1-grpc', { protos: [PLANNER_PROTO] });
    editRecordings(project, (recording) => (recording.wsrec = 2));
    await expectReplay(project);
  });
});

test('replays a gRPC-Web call that was recorded without a schema after one is configured', async () => {
  const request = withBody('application/grpc-web+proto', encodeFrame(encodeJob({ name: 'a' })));
  const project = new Project();
  await project.record(await startUpstream(), (wsrec) => wsrec.send(PLAN_PATH, request));
  const wsrec = await project.serve('--proto', PLANNER_PROTO);
  expect(await wsrec.text(PLAN_PATH, request)).toMatch(/^reply \d$/);
});

describe('a format 1 file', () => {
  function createProjectWithExchange(exchange, metadata) {
    const project = new Project();
    const exchanges = [{ response: { status: 200, body: { text: 'recorded' } }, ...exchange }];
    project.write('recordings/old.json', { wsrec: 1, ...metadata, exchanges });
    return project;
  }

  test('is shown as it is on disk', async () => {
    const project = createProjectWithExchange({ request: { method: 'PUT', target: '/a' } });
    const { stdout } = await project.run(['show', 'old.json', '--json']);
    expect(JSON.parse(stdout)).toEqual({
      file: 'recordings/old.json',
      ...JSON.parse(project.read('recordings/old.json')),
    });
  });

  test('replays with annotations under the keys that format 2 reserves', async () => {
    const exchange = { id: 17, follows: 'the login', request: { method: 'GET', target: '/a' } };
    const wsrec = await createProjectWithExchange(exchange, { generated: true }).serve();
    expect(await wsrec.text('/a')).toBe('recorded');
    expect(wsrec.output.stderr).not.toMatch(/error|warning/);
  });

  test('still matches other header values after `check --fix`', async () => {
    const headers = ['x-amz-copy-source: a', 'authorization: Bearer k3Jx9QpL2mZr8VtB5nWc'];
    const project = createProjectWithExchange({ count: 2, request: { method: 'PUT', target: '/a', headers } });
    await project.run(['check', '--fix']);
    expect(project.dumpFiles()).not.toContain('k3Jx9QpL2mZr8VtB5nWc');
    const wsrec = await project.serve();
    expect(await wsrec.text('/a', { method: 'PUT', headers: { 'x-amz-copy-source': 'b' } })).toBe('recorded');
  });

  test('leaves no secret in a converted body file after `check --fix`', async () => {
    const file = 'old.0123456789ab.body.bin';
    const headers = ['content-type: application/grpc-web+json'];
    const project = createProjectWithExchange({
      request: { method: 'POST', target: PLAN_PATH, headers, body: { file } },
    });
    const message = { password: 'redacted------', clientSecret: 'k3Jx9QpL2mZr8VtB5nWc' };
    project.write(`recordings/${file}`, encodeFrame(JSON.stringify(message)));
    await project.run(['check', '--fix']);
    expect(project.findFilesContaining(message.clientSecret)).toEqual([]);
    expect(await project.run(['check'])).toMatchObject({ status: 0 });
  });
});
