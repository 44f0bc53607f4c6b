import { randomUUID } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { withForm, withMultipart } from '../support/client.js';
import { Project } from '../support/project.js';
import { startUpstream } from '../support/upstream.js';

const createBatchRequest = (url, item = 1) =>
  withMultipart(
    randomUUID(),
    [['Content-Type: application/http', `GET ${url}/Items(${item}) HTTP/1.1\r\nHost: ${new URL(url).host}\r\n\r\n`]],
    'multipart/mixed',
  );

describe("a request that contains wsrec's own address", () => {
  test('matches on another port and under a cassette, and its response contains the current address', async () => {
    const upstream = await startUpstream(({ url, body, headers }) =>
      decodeURIComponent(`${url} ${headers.destination ?? ''} ${/^--/.test(body) ? /GET \S+/.exec(body) : body}`),
    );
    const sendRequests = async (wsrec, mount = '') => {
      const url = wsrec.url + mount;
      const requests = [
        ['/$batch', createBatchRequest(url)],
        ['/links', { body: JSON.stringify({ '@odata.id': `${url}/Items(1)` }).replaceAll('/', '\\/') }],
        ['/form', withForm(`next=${encodeURIComponent(`${url}/a`)}`)],
        [`/query?next=${encodeURIComponent(`${url}/a`)}`],
        ['/file', { method: 'MOVE', headers: { destination: `${url}/moved` } }],
      ];
      const texts = [];
      for (const [target, request] of requests) texts.push(await wsrec.text(mount + target, request));
      return texts.map((text) => text.replaceAll('\\/', '/').replaceAll(url, 'OWN'));
    };
    const project = new Project();
    const { value } = await project.record(upstream, sendRequests);
    expect(value.filter((text) => text.includes('OWN/'))).toHaveLength(5);
    expect(upstream.requests.flatMap(({ rawHeaders }) => rawHeaders).join()).not.toMatch(/wsrec/i);

    const wsrec = await project.serve();
    expect([await sendRequests(wsrec), await sendRequests(wsrec, '/__wsrec/c/one')]).toEqual([value, value]);
    for (const otherRequest of [createBatchRequest(wsrec.url, 2), createBatchRequest('http://127.0.0.1:9')])
      expect((await wsrec.send('/$batch', otherRequest)).result).toBe('miss');

    project.commit();
    await project.record(upstream, sendRequests, '--override');
    expect(project.git('status', '--porcelain')).toBe('');
  });

  test('matches a recording that contains the literal address', async () => {
    const project = new Project();
    const request = { method: 'POST', target: '/links', body: { text: 'http://localhost:8080/a' } };
    const response = { status: 200, body: { text: 'linked' } };
    project.write('recordings/links.json', { wsrec: 1, exchanges: [{ request, response }] });
    const wsrec = await project.serve();
    expect(await wsrec.text('/links', { body: request.body.text, headers: { host: 'localhost:8080' } })).toBe('linked');
  });
});

test('rewrites links that the upstream built from a preserved Host to the replay port', async () => {
  const upstream = await startUpstream(({ headers: { host } }, response) =>
    response.writeHead(201, { Location: `http://${host}/1` }).end(`See http://${host}/1`),
  );
  const project = new Project();
  await project.record(upstream, (wsrec) => wsrec.send('/'), '--preserve-host');
  const wsrec = await project.serve();
  expect(await wsrec.send('/')).toMatchObject({ text: `See ${wsrec.url}/1`, headers: { location: `${wsrec.url}/1` } });
});

describe('a redirect to another host', () => {
  const startRedirector = (location) =>
    startUpstream((_, response) => response.writeHead(302, { Location: location }).end());

  test('is reported once per run, and is recorded with the suggested configuration', async () => {
    const files = await startUpstream(() => 'the file');
    const upstream = await startRedirector(`${files.url}/file?ticket=private`);
    const project = new Project();
    const { stderr } = await project.record(upstream, (wsrec) => Promise.all([wsrec.send('/a'), wsrec.send('/b')]));
    const advice = [...stderr.matchAll(/add "(.*?)" under "upstreams"/g)].map(([, line]) => line);
    expect(advice).toEqual([`/127-0-0-1: ${files.url}`]);
    expect(stderr).not.toContain('private');
    const replayProxy = await project.serve();
    await replayProxy.send('/a');
    expect((await replayProxy.stop()).stderr).toContain(`redirects to ${files.url}.`);

    project.write('wsrec.yaml', `upstreams:\n  ${advice[0]}\n`);
    const downloadFile = async ({ url }) => (await fetch(`${url}/a`)).text();
    expect((await project.record(upstream, downloadFile)).stderr).not.toContain('redirects to');
    await files.close();
    expect(await downloadFile(await project.serve())).toBe('the file');
  });

  test('is not reported if the client supplied the URL', async () => {
    const upstream = await startRedirector('http://app.invalid/bye');
    const { stderr } = await new Project().record(upstream, (wsrec) =>
      wsrec.send('/logout?post_logout_redirect_uri=http://app.invalid/bye'),
    );
    expect(stderr).not.toContain('redirects to');
  });
});
