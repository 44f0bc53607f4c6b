import { describe, expect, test } from 'vitest';
import { generateSecret } from '../support/credentials.js';
import { getOperationPath, PROTOCOLS } from '../support/protocols.js';

const withBearer = (token) => ({ headers: { authorization: `Bearer ${token}` } });

describe.each(PROTOCOLS)('over $name', ({ createProject, startUpstream, call }) => {
  /** Starts a service in which `List` is a login that issues a new token, and `Get` greets the token's user. */
  async function startService() {
    const users = new Map();
    const upstream = await startUpstream(({ operation, message, headers }) => {
      if (operation === 'Get') return { name: `Hello, ${users.get(headers.authorization?.slice(7) ?? message.name)}` };
      const accessToken = generateSecret();
      users.set(accessToken, message.name);
      return { accessToken };
    });
    return { upstream, tokens: () => [...users.keys()] };
  }
  const fetchToken = async (wsrec, name) => (await call(wsrec, { name }, { operation: 'List' })).message.accessToken;

  test('passes a secret to the upstream and the client but not to files or logs, and replays for a dummy value', async () => {
    const project = createProject({ redact: ['$.addedLater'] });
    const secrets = [generateSecret(), generateSecret(), generateSecret()];
    const upstream = await startUpstream(() => ({ name: secrets.join(' ') }));
    const callWithSecrets = (wsrec, [token, accessToken, addedLater]) =>
      call(wsrec, { accessToken, addedLater }, withBearer(token));

    const { value, stderr } = await project.record(upstream, (wsrec) => callWithSecrets(wsrec, secrets));
    expect(upstream.requests).toMatchObject([
      { ...withBearer(secrets[0]), message: { accessToken: secrets[1], addedLater: secrets[2] } },
    ]);
    expect(value.message.name).toBe(secrets.join(' '));
    for (const secret of secrets) expect(project.dumpFiles() + stderr).not.toContain(secret);

    const wsrec = await project.serve();
    for (const dummies of [['a', 'b', 'c'], secrets.map(generateSecret)])
      expect((await callWithSecrets(wsrec, dummies)).message.name).toMatch(/^redacted-[\w-]+( redacted-[\w-]+){2}$/);
  });

  test.for(['record', 'serve-record'])(
    'distinguishes users by their token placeholders, in a header and in a non-secret field, in %s mode',
    async (mode) => {
      const project = createProject();
      const { upstream, tokens } = await startService();
      const greetTwoUsers = async (wsrec) => {
        const ann = await fetchToken(wsrec, 'ann');
        const bob = await fetchToken(wsrec, 'bob');
        const responses = [
          await call(wsrec, { name: 'me' }, withBearer(bob)),
          await call(wsrec, { name: 'me' }, withBearer(ann)),
          await call(wsrec, { name: bob }),
          await call(wsrec, { name: ann }),
        ];
        return responses.map(({ message }) => message?.name);
      };
      const greetings = ['Hello, bob', 'Hello, ann', 'Hello, bob', 'Hello, ann'];
      expect((await project.record(upstream, greetTwoUsers, '--mode', mode)).value).toEqual(greetings);
      for (const token of tokens()) expect(project.findFilesContaining(token)).toEqual([]);
      expect(await greetTwoUsers(await project.serve())).toEqual(greetings);
    },
  );

  test('detects the secrets of a login that is already recorded', async () => {
    const project = createProject();
    const { upstream, tokens } = await startService();
    const runScenario = async (wsrec) => call(wsrec, { name: await fetchToken(wsrec, 'ann') });
    await project.record(upstream, (wsrec) => fetchToken(wsrec, 'ann'));
    expect((await project.record(upstream, runScenario)).value.result).toBe('recorded');
    for (const token of tokens()) expect(project.findFilesContaining(token)).toEqual([]);
    expect((await runScenario(await project.serve())).message).toEqual({ name: 'Hello, ann' });
  });

  test('redacts a token from a transparent login when a later request sends it in a non-secret field', async () => {
    const project = createProject({ operations: { [getOperationPath('List')]: { mode: 'transparent' } } });
    const { upstream, tokens } = await startService();
    const { value } = await project.record(upstream, async (wsrec) =>
      call(wsrec, { name: await fetchToken(wsrec, 'ann') }),
    );
    expect(value).toMatchObject({ result: 'recorded', message: { name: 'Hello, ann' } });
    expect(project.files()).toHaveLength(1);
    expect(project.findFilesContaining(tokens()[0])).toEqual([]);
  });

  test('distinguishes secrets in a key by fingerprint', async () => {
    const project = createProject({ operations: { [getOperationPath('Get')]: { key: ['$.accessToken'] } } });
    const validToken = generateSecret();
    const invalidToken = generateSecret();
    const upstream = await startUpstream(({ message }) => ({
      name: message.accessToken === validToken ? 'in' : 'out',
    }));
    const tryToken = async (wsrec, accessToken) => (await call(wsrec, { accessToken })).message?.name;
    await project.record(upstream, async (wsrec) => [
      await tryToken(wsrec, validToken),
      await tryToken(wsrec, invalidToken),
    ]);
    for (const secret of [validToken, invalidToken]) expect(project.findFilesContaining(secret)).toEqual([]);

    const wsrec = await project.serve();
    expect([await tryToken(wsrec, invalidToken), await tryToken(wsrec, validToken)]).toEqual(['out', 'in']);
    expect((await call(wsrec, { accessToken: generateSecret() })).result).toBe('miss');
  });
});
