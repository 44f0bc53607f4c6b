import { describe, expect, test } from 'vitest';
import { collectNames, getOperationPath, PROTOCOLS } from '../support/protocols.js';

const KNOWN = { name: 'known' };
const UNKNOWN = { name: 'unknown' };
const UNRELATED = { name: 'bystander' };
const summarizeResponse = ({ result, message }) => [result, message?.name];

describe.each(PROTOCOLS)('over $name', ({ createProject, startUpstream, call, missCode, createStub }) => {
  /** The initial recordings, which are created once and shared by all modes. */
  let oldFiles;
  async function recordOldFiles() {
    const project = createProject();
    await project.record(await startUpstream(() => ({ name: 'old' })), async (wsrec) => {
      for (const message of [KNOWN, UNRELATED]) await call(wsrec, message);
    });
    return project.files().map((name) => [name, project.read(name)]);
  }

  test.for([
    // The mode, then for a recorded and an unrecorded request: the result, the response, and the response on replay.
    ['record', ['forwarded', 'new', 'old'], ['recorded', 'new', 'new']],
    ['OVERRIDE', ['recorded', 'new', 'new'], ['recorded', 'new', 'new']],
    ['Serve', ['replayed', 'old', 'old'], ['miss', undefined, undefined]],
    ['transparent', ['forwarded', 'new', 'old'], ['forwarded', 'new', undefined]],
    ['serve-transparent', ['replayed', 'old', 'old'], ['forwarded', 'new', undefined]],
    ['serve_record', ['replayed', 'old', 'old'], ['recorded', 'new', 'new']],
  ])('%s handles a recorded and an unrecorded request according to the mode table', async ([mode, known, unknown]) => {
    const project = createProject();
    oldFiles ??= recordOldFiles();
    for (const [name, content] of await oldFiles) project.write(name, content);
    const upstream = await startUpstream(() => ({ name: 'new' }));
    const cases = [
      [KNOWN, ...known],
      [UNKNOWN, ...unknown],
    ];

    const wsrec = await project.serve('--mode', mode, '--upstream', upstream.url);
    const forwardedMessages = [];
    for (const [message, result, expectedName] of cases) {
      const response = await call(wsrec, message);
      expect(summarizeResponse(response)).toEqual([result, expectedName]);
      expect(response.code).toBe(expectedName ? undefined : missCode);
      if (expectedName === 'new') forwardedMessages.push(message);
      expect(upstream.requests.map((request) => request.message)).toEqual(forwardedMessages);
      expect(upstream.connections).toBeLessThanOrEqual(forwardedMessages.length);
    }
    await wsrec.stop();

    const replayProxy = await project.serve();
    for (const [message, , , replayedName] of cases)
      expect(summarizeResponse(await call(replayProxy, message))).toEqual([
        replayedName ? 'replayed' : 'miss',
        replayedName,
      ]);
    expect(summarizeResponse(await call(replayProxy, UNRELATED))).toEqual(['replayed', 'old']);
  });

  test("applies an operation's mode, but forwards nothing in SERVE mode", async () => {
    const project = createProject({ operations: { [getOperationPath('Get')]: { mode: 'transparent' } } });
    const upstream = await startUpstream();
    const { value } = await project.record(upstream, (wsrec) => call(wsrec, KNOWN));
    expect(summarizeResponse(value)).toEqual(['forwarded', 'reply 1']);
    expect(project.files()).toEqual([]);

    const wsrec = await project.serve('--upstream', upstream.url);
    expect((await call(wsrec, KNOWN)).result).toBe('miss');
    expect(upstream.requests).toHaveLength(1);
    expect((await wsrec.stop()).stderr).not.toMatch(/warning:.*upstream/);
  });

  test('replays a response that SERVE_RECORD has just saved, but always forwards a live operation', async () => {
    const project = createProject({ operations: { [getOperationPath('List')]: { live: true } } });
    const runScenario = async (wsrec) => [
      await collectNames(2, () => call(wsrec, KNOWN)),
      await collectNames(2, () => call(wsrec, KNOWN, { operation: 'List' })),
    ];
    const { value } = await project.record(await startUpstream(), runScenario, '--mode', 'serve-record');
    expect(value).toEqual([
      ['reply 1', 'reply 1'],
      ['reply 2', 'reply 3'],
    ]);
    expect(await runScenario(await project.serve())).toEqual(value);
  });

  test('forwards a transparent operation past the stubs, even if it is also live', async () => {
    const project = createProject({
      operations: { [getOperationPath('Get')]: { mode: 'transparent', live: true } },
      stubs: ['Get', 'List'].map((operation) => ({
        when: { path: getOperationPath(operation) },
        ...createStub({ name: 'stub' }),
      })),
    });
    const wsrec = await project.start(['record', '--upstream', (await startUpstream()).url]);
    expect(summarizeResponse(await call(wsrec, KNOWN, { operation: 'List' }))).toEqual(['stubbed', 'stub']);
    expect(summarizeResponse(await call(wsrec, KNOWN))).toEqual(['forwarded', 'reply 1']);
  });

  test('creates no recordings directory for the proxy command', async () => {
    const project = createProject();
    const wsrec = await project.start(['proxy', '--upstream', (await startUpstream()).url]);
    expect(summarizeResponse(await call(wsrec, KNOWN))).toEqual(['forwarded', 'reply 1']);
    expect(() => project.allFiles()).toThrow('ENOENT');
  });
});
