import { expect, vi } from 'vitest';
import { requirePrograms } from '../support/servers.js';
import { createRunnerProject, listCassettes, runSuite, startTicketService } from './support.js';

vi.setConfig({ testTimeout: 120_000 });

const ENV = { SYMBOL: 'IBM' };
const withRspec = requirePrograms('rspec');
const createProject = () => createRunnerProject({ 'spec/a_spec.rb': 'tickets_spec.rb' });

async function expectCleanRun(project, args) {
  const run = await runSuite(project, args, ENV);
  expect(run.status, run.output).toBe(0);
  return run.loggedValues;
}

withRspec('names each example and hook, in any order and in parallel, and fails only those that differ', async () => {
  const project = createProject();
  const upstream = await startTicketService();
  const recordedValues = await expectCleanRun(project, [
    'record',
    '--learn',
    '--upstream',
    upstream.url,
    '--',
    'rspec',
  ]);
  await upstream.close();
  expect(new Set(Object.values(recordedValues)).size).toBe(7);
  const group = 'rspec > spec/a_spec.rb > orders';
  expect(listCassettes(project)).toEqual([
    'rspec',
    'rspec > spec/a_spec.rb',
    group,
    `${group} > it { expect(log_value("anonymous")).to be_positive }`,
    `${group} > reads the bucket`,
    `${group} > retries`,
    `${group} > ships`,
    `${group} > starts a process`,
    `${group} > swallows a miss`,
    `${group} > twin`,
    expect.stringMatching(/ > twin \(2\) > of #<Object> › é #\w{8}$/),
    `${group} > twin (3)`,
    `${group} > with a miss in a hook`,
  ]);

  const parallelScript = 'rspec "spec/a_spec.rb[1:4]" & rspec -e bucket -e Object && wait $!';
  expect(await expectCleanRun(project, ['serve', '--', 'sh', '-c', parallelScript])).toEqual({
    ...recordedValues,
    curl: undefined,
    anonymous: undefined,
    'first twin': undefined,
  });

  const args = ['serve', '--runner', 'rspec', '--', 'rspec', '--seed', '3'];
  const { stdout, loggedValues } = await runSuite(project, args, { SYMBOL: 'SAP', DROP_WRITE: '1' });
  expect(loggedValues).toEqual(recordedValues);
  expect(stdout.match(/(?<=^rspec \S+ # orders ).*/gm).sort()).toEqual([
    'ships',
    'swallows a miss',
    'with a miss in a hook fails',
  ]);
  expect(stdout).toMatch(/1 recorded write was not sent:\s+POST \/ship/);
  expect(stdout).toContain('No recording matches GET /quote');
});

withRspec('names no example under --runner none, and replays those recordings with automatic names', async () => {
  const project = createProject();
  const upstream = await startTicketService();
  const recordArgs = ['record', '--runner', 'none', '--learn', '--upstream', upstream.url];
  const recordedValues = await expectCleanRun(project, [...recordArgs, '--', 'rspec']);
  expect(listCassettes(project)).toEqual([undefined]);
  expect(await expectCleanRun(project, ['serve', '--', 'rspec'])).toEqual(recordedValues);
});
