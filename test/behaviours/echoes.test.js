import { randomUUID } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { PROTOCOLS } from '../support/protocols.js';

describe.each(PROTOCOLS)('over $name', ({ createProject, startUpstream, call }) => {
  test('echoes the live value of an ignored field that the response repeats, unless the value is short', async () => {
    const project = createProject({ ignore: ['$.requestId'] });
    const upstream = await startUpstream(({ message: { requestId } }) => ({
      name: 'found',
      requestId,
      parts: { copy: { name: requestId } },
    }));
    const createResponse = (requestId) => ({ name: 'found', requestId, parts: { copy: { name: requestId } } });
    await project.record(upstream, async (wsrec) => {
      await call(wsrec, { name: 'long', requestId: randomUUID() });
      await call(wsrec, { name: 'short', requestId: 'one' });
    });

    const wsrec = await project.serve();
    for (const requestId of [randomUUID(), `"${randomUUID()}" é`])
      expect((await call(wsrec, { name: 'long', requestId })).message).toEqual(createResponse(requestId));
    expect((await call(wsrec, { name: 'short', requestId: 'two' })).message).toEqual(createResponse('one'));
  });

  test('echoes the live value of an ignored header in the response message', async () => {
    const project = createProject({ ignore: ['header:x-request-id'] });
    const callWithId = (wsrec, id) => call(wsrec, { name: 'a' }, { headers: { 'x-request-id': id } });
    await project.record(await startUpstream(({ headers }) => ({ requestId: headers['x-request-id'] })), (wsrec) =>
      callWithId(wsrec, randomUUID()),
    );
    const requestId = randomUUID();
    expect(await callWithId(await project.serve(), requestId)).toMatchObject({
      result: 'replayed',
      message: { requestId },
    });
  });

  test('echoes the live value of an ignored header in the response headers', async () => {
    const project = createProject({ ignore: ['header:x-request-id'] });
    const upstream = await startUpstream(undefined, {
      headers: (requestHeaders) => ({ 'x-request-id': requestHeaders['x-request-id'] }),
    });
    const expectEcho = async (wsrec, result) => {
      const headers = { 'x-request-id': randomUUID() };
      expect(await call(wsrec, { name: 'a' }, { headers })).toMatchObject({ result, headers });
    };
    await project.record(upstream, (wsrec) => expectEcho(wsrec, 'recorded'));
    await expectEcho(await project.serve(), 'replayed');
  });
});
