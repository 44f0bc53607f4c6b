import { describe, expect, test } from 'vitest';
import { generateSecret } from '../support/credentials.js';
import { PROTOCOLS } from '../support/protocols.js';

describe.each(PROTOCOLS)('over $name', ({ createProject, startUpstream, call, missCode }) => {
  test('reports the nearest recording and the differing field, and suggests a configuration that matches', async () => {
    const project = createProject();
    await project.record(await startUpstream(), async (wsrec) => {
      for (const name of ['apple', 'pear', 'plum']) await call(wsrec, { name, requestId: 'one' });
    });
    const message = { name: 'pear', requestId: 'two' };
    const wsrec = await project.serve();
    expect(await call(wsrec, message)).toMatchObject({
      result: 'miss',
      code: missCode,
      error: expect.stringMatching(/no recording/i),
    });

    const { stderr } = await wsrec.stop();
    const nearestFile = project.files().find((name) => project.read(name).includes('pear'));
    expect(stderr).toContain(`Nearest recording: ${nearestFile}`);
    const differences = [...stderr.matchAll(/ {4}(\S+).*\n +recorded: (.*)\n +sent: +(.*)/g)].map((match) =>
      match.slice(1),
    );
    expect(differences).toEqual([['$.requestId', '"one"', '"two"']]);
    expect(stderr).toContain('1 missed');

    project.write('wsrec.yaml', /put this in wsrec\.yaml:\n([^]*)\n +If it does/.exec(stderr)[1]);
    expect(await call(await project.serve(), message)).toMatchObject({
      result: 'replayed',
      message: { name: 'reply 2' },
    });
  });

  test("does not replay another operation's recording, and redacts secrets in the miss report", async () => {
    const project = createProject();
    await project.record(await startUpstream(), (wsrec) => call(wsrec, { name: 'a' }));
    const wsrec = await project.serve();
    expect((await call(wsrec, { name: 'a' }, { operation: 'List' })).result).toBe('miss');

    const secret = generateSecret();
    const { result, error } = await call(wsrec, { name: `is ${secret}`, accessToken: secret });
    expect(result).toBe('miss');
    const output = error + (await wsrec.text('/__wsrec/requests')) + (await wsrec.stop()).stderr;
    expect(output).toContain('is redacted-access-token');
    expect(output).not.toContain(secret);
  });
});
