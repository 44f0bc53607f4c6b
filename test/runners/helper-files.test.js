import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { findProgram } from '../support/programs.js';
import { Project, ROOT } from '../support/project.js';
import { listCassettes, runSuite, startTicketService } from './support.js';

vi.setConfig({ testTimeout: 120_000 });

const EXAMPLES_DIRECTORY = join(ROOT, 'examples/test-runners');
const JAVA_CLASS = 'junit > com.example.shop.TicketsTest';
const GO_PACKAGE = 'go > example.com/shop/orders';

const RUNNERS = {
  go: {
    isInstalled: findProgram('go'),
    command: ['go', 'test', '-count=1', '-vet=off', './...'],
    exampleHelper: 'internal/wsrectest/wsrectest.go',
    suite: { source: 'tickets_test.go', directory: 'orders' },
    writeProjectFile: (project) => project.write('go.mod', 'module example.com/shop\n\ngo 1.19\n'),
    usage: 'Import "example.com/shop/internal/wsrectest"',
    cassettes: [
      'TestShips',
      'TestSwallowsMiss',
      'TestTickets > twin',
      'TestTickets > twin#01',
      'TestTickets > é_›_100%',
    ].map((name) => `${GO_PACKAGE} > ${name}`),
    failurePattern: /(?<=--- FAIL: )\S+/g,
    expectedFailures: ['TestShips', 'TestSwallowsMiss'],
  },
  junit: {
    isInstalled: findProgram('javac') && existsSync('/usr/share/java/junit-jupiter-api.jar'),
    command: ['sh', join(EXAMPLES_DIRECTORY, 'junit/run-tests.sh')],
    exampleHelper: 'src/test/java/com/example/Wsrec.java',
    suite: { source: 'TicketsTest.java', directory: 'src/test/java/com/example/shop' },
    usage: '@ExtendWith(com.example.shop.Wsrec.class)',
    cassettes: [
      JAVA_CLASS,
      `${JAVA_CLASS} > Inner > repeats(RepetitionInfo) > #1`,
      `${JAVA_CLASS} > Inner > repeats(RepetitionInfo) > #2`,
      `${JAVA_CLASS} > ships()`,
      `${JAVA_CLASS} > swallowsMiss()`,
    ],
    failurePattern: /(?<=^ {2}JUnit Jupiter:TicketsTest:)\w+/gm,
    expectedFailures: ['ships', 'swallowsMiss'],
  },
};

describe.for(Object.keys(RUNNERS))('%s', (name) => {
  const runner = RUNNERS[name];
  const defineTest = test.skipIf(!process.env.CI && !runner.isInstalled);

  defineTest('replays the example from its recordings, with the helper that init writes', async () => {
    const project = new Project();
    const filter = (path) => !path.endsWith(join(runner.exampleHelper));
    cpSync(join(EXAMPLES_DIRECTORY, name), project.dir, { recursive: true, filter });
    const init = await project.run(['init', '--runner', name, '--json']);
    expect(JSON.parse(init.stdout).files).toEqual([runner.exampleHelper]);
    const { status, stderr, output } = await runSuite(project, ['serve', '--', ...runner.command]);
    expect([status, stderr], output).toEqual([0, expect.stringContaining('2 requests: 2 replayed')]);

    project.write(runner.exampleHelper, 'edited');
    expect(await project.run(['init', '--runner', name])).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('already exists'),
    });
    expect(project.read(runner.exampleHelper)).toBe('edited');
  });

  defineTest('names parallel and nested tests, and fails only those with a miss or an unsent write', async () => {
    const project = new Project();
    const { source, directory } = runner.suite;
    cpSync(join(import.meta.dirname, 'suites', source), project.path(join(directory, source)));
    runner.writeProjectFile?.(project);
    expect((await project.run(['init', '--runner', name])).stdout).toContain(runner.usage);
    const upstream = await startTicketService();
    const commandArgs = ['--admin-token', 'sesame', '--', ...runner.command];
    const recording = await runSuite(project, ['record', '--upstream', upstream.url, ...commandArgs], {
      SYMBOL: 'IBM',
    });
    expect(recording.status, recording.output).toBe(0);
    expect(new Set(Object.values(recording.loggedValues)).size).toBe(3);
    expect(listCassettes(project)).toEqual(runner.cassettes);

    const env = { SYMBOL: 'SAP', DROP_WRITE: '1' };
    const { stdout, loggedValues, output } = await runSuite(project, ['serve', ...commandArgs], env);
    expect(loggedValues).toEqual(recording.loggedValues);
    expect(stdout.match(runner.failurePattern)?.sort(), output).toEqual(runner.expectedFailures);
    expect(stdout).toMatch(/1 recorded write was not sent:\s+POST \/ship/);
    expect(stdout).toContain('No recording matches GET /quote');
  });
});

test.for([
  [['--runner', 'pytest'], 'there is no helper for "pytest"'],
  [['--runner', 'go', '--template', 'http'], 'Run "wsrec init --template …" separately'],
])('rejects init %s with the reason', async ([args, reason]) => {
  expect(await new Project().run(['init', ...args])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining(reason),
  });
});
