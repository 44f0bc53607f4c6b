import { expect, test, vi } from 'vitest';
import { Project } from '../support/project.js';
import { createCertificate } from '../support/upstream.js';
import { listCassettes, createRunnerProject, PYTHON, runSuite, startTicketService, withPytest } from './support.js';

vi.setConfig({ testTimeout: 120_000 });

const TEST_COMMAND = ['--', PYTHON, '-m', 'pytest', '-rf'];
const ENV = { SYMBOL: 'IBM', AWS_EC2_METADATA_DISABLED: 'true', PYTHONDONTWRITEBYTECODE: '1' };

withPytest(
  'gives each test and fixture its own cassette, including under xdist, and fails only the test that missed',
  async () => {
    const project = createRunnerProject({ 'tests/test_a.py': 'test_tickets.py' });
    const upstream = await startTicketService();
    const recordingRun = await runSuite(
      project,
      ['record', '--learn', '--upstream', upstream.url, ...TEST_COMMAND],
      ENV,
    );
    expect(recordingRun.status, recordingRun.output).toBe(0);
    expect(new Set(Object.values(recordingRun.loggedValues)).size).toBe(11);
    const scopeNames = [
      'test_httpx',
      'test_boto',
      'test_subprocess',
      'TestFirst > fixture:login',
      'TestFirst > test_twin',
      'TestPicked > test_twin',
    ];
    expect(listCassettes(project)).toEqual(
      expect.arrayContaining([
        'pytest > fixture:bucket in tests/test_a.py',
        ...scopeNames.map((name) => `pytest > tests/test_a.py > ${name}`),
      ]),
    );

    // The flag gives the same names.
    const args = ['serve', '--runner', 'pytest', ...TEST_COMMAND, '-n', '2', '-k', 'not subprocess'];
    const { stdout, loggedValues } = await runSuite(project, args, { ...ENV, SYMBOL: 'SAP' });
    expect({ ...loggedValues, curl: recordingRun.loggedValues.curl }).toEqual(recordingRun.loggedValues);
    expect(stdout.match(/(?<=^FAILED \S+::)\w+/gm).sort()).toEqual(['test_fails_on_a_miss', 'test_swallows_a_miss']);
    expect(stdout).toContain('2 failed, 9 passed');
    for (const name of ['test_fails_on_a_miss', 'test_swallows_a_miss'])
      expect(stdout).toMatch(new RegExp(`No recording matches GET /quote.*${name}"\\.(\\n.*){4}\\n.*IBM.*\\n.*SAP`));
  },
);

withPytest('replays tests that were recorded over TLS under --forward in other processes', async () => {
  const project = createRunnerProject({ 'test_a.py': 'test_tickets.py' });
  const tls = createCertificate(project);
  const upstream = await startTicketService(tls);
  const forwardArgs = ['--forward', '--admin-token', 'sesame'];
  const env = { ...ENV, API: upstream.url };
  const filterArgs = ['-k', 'httpx or boto or twin or swallows'];
  const recordingRun = await runSuite(
    project,
    ['record', '--runner', 'pytest', ...forwardArgs, '--upstream-ca', tls.file, ...TEST_COMMAND, ...filterArgs],
    env,
  );
  expect(recordingRun.status, recordingRun.output).toBe(0);
  expect(upstream.requests.flatMap(({ rawHeaders }) => rawHeaders).join()).not.toContain('wsrec');
  await upstream.close();

  // In an xdist worker, only the request header can name the cassette.
  const replayRun = await runSuite(project, ['serve', ...forwardArgs, ...TEST_COMMAND, ...filterArgs, '-n', '1'], env);
  expect([replayRun.status, replayRun.loggedValues], replayRun.output).toEqual([0, recordingRun.loggedValues]);
});

const NESTING_SUITE = `
import os, socket, subprocess, sys, urllib.request
import pytest

def test_inner():
    urllib.request.urlopen(os.environ["WSREC_URL"] + "/inner")

def test_outer():
    subprocess.run([sys.executable, "-m", "pytest", "-k", "inner"], check=True)

@pytest.mark.xfail
def test_blocks_sockets(monkeypatch):
    monkeypatch.setattr(socket, "socket", None)
    assert False
`;

withPytest('keeps a nested session in its test, and survives blocked sockets and an isolated interpreter', async () => {
  const project = new Project();
  project.write('test_a.py', NESTING_SUITE);
  const upstream = await startTicketService();
  const script = `${PYTHON} -m pytest -k 'not inner' && ${PYTHON} -I -B -m pytest -k inner`;
  const args = ['record', '--upstream', upstream.url, '--', 'sh', '-c', script];
  const { status, output } = await runSuite(project, args, ENV);
  expect(status, output).toBe(0);
  expect(listCassettes(project)).toEqual(['pytest > test_a.py > test_outer', undefined]);
});

test.for([
  [['--runner', 'ava', '--', 'true'], 'there is no plug-in for "ava". Give one of auto, none, vitest'],
  [['--runner', 'playwright', '--', 'true'], 'Have it import "wsrec/playwright"'],
  [['--runner', 'pytest'], 'Give it after --'],
])('rejects serve %s with the reason', async ([args, reason]) => {
  expect(await new Project().run(['serve', ...args])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining(reason),
  });
});
