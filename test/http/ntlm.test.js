import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { expect, test } from 'vitest';
import { launchProcess, Project } from '../support/project.js';
import { startUpstream } from '../support/upstream.js';

/** An NTLM type 2 message with no target name, and the Unicode and NTLM flags set (MS-NLMP, 2.2.1.2). */
const CHALLENGE = Buffer.concat([
  Buffer.from('NTLMSSP\0'),
  Buffer.from('02000000' + '0000000028000000' + '01020000' + '0123456789abcdef' + '0000000000000000', 'hex'),
]).toString('base64');

/** Starts a server that, like IIS, stores the authentication state per connection. */
const startServer = (scheme) =>
  startUpstream(({ url, socket, headers: { authorization } }, response) => {
    const type = authorization && Buffer.from(authorization.split(' ')[1], 'base64')[8];
    if (type) socket.stage = type === 1 ? 'challenged' : socket.stage && 'admitted';
    if (socket.stage === 'admitted') return `private ${url};`;
    return response.writeHead(401, { 'WWW-Authenticate': type === 1 ? `${scheme} ${CHALLENGE}` : scheme }).end();
  });

test('authenticates curl with NTLM and withholds its responses from an anonymous client, live and on replay', async () => {
  const runClients = async (wsrec) => {
    const curl = ['curl', '-s', '--ntlm', '-u', 'ann:dummy-password', `${wsrec.url}/a`, `${wsrec.url}/b`];
    const { stdout } = await launchProcess(curl).exited;
    return [stdout, (await wsrec.send('/b')).status, (await wsrec.send('/a')).status];
  };
  const project = new Project();
  const { value, stderr } = await project.record(await startServer('NTLM'), runClients);
  expect(value).toEqual(['private /a;private /b;', 401, 401]);
  expect(stderr).not.toContain('differ only in a secret');

  const wsrec = await project.serve();
  expect((await wsrec.send('/b')).status).toBe(401);
  expect(await runClients(wsrec)).toEqual(value);
});

test('gives a Negotiate connection a dedicated upstream connection and closes both together', async () => {
  const upstream = await startServer('Negotiate');
  const wsrec = await new Project().start(['proxy', '--upstream', upstream.url]);
  const ann = new Agent({ keepAlive: true });
  const bob = new Agent({ keepAlive: true });
  const getStatus = async (agent, type) => {
    const token = Buffer.from(`NTLMSSP\0${String.fromCharCode(type)}`).toString('base64');
    const [response] = await once(
      get(wsrec.url, { agent, headers: type ? { authorization: `Negotiate ${token}` } : {} }),
      'response',
    );
    await once(response.resume(), 'end');
    return response.statusCode;
  };
  const statuses = [
    await getStatus(ann, 1),
    await getStatus(bob, 3),
    await getStatus(ann, 3),
    await getStatus(bob),
    await getStatus(ann),
  ];
  expect(statuses).toEqual([401, 401, 200, 401, 200]);

  const closed = once(upstream.requests[0].socket, 'close');
  for (const agent of [ann, bob]) agent.destroy();
  await closed;
});
