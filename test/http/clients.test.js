import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import soap from 'soap';
import { expect, test } from 'vitest';
import { launchProcess, Project, ROOT } from '../support/project.js';
import { createCertificate, startUpstream } from '../support/upstream.js';

/** Records `client` with a real secret, stops the upstream, and replays it from a clone with a dummy secret. */
async function recordThenReplay(upstream, client) {
  const project = new Project();
  const { value: live, stderr } = await project.record(upstream, ({ url }) => client(url, 'Tr0ub4dor-live-91'));
  await upstream.close();
  const wsrec = await project.clone().serve();
  const replayed = await client(wsrec.url, 'dummy');
  expect(project.dumpFiles() + stderr).not.toContain('Tr0ub4dor');
  expect((await wsrec.stop()).stderr).toMatch(/wsrec: (\d+) requests: \1 replayed\n/);
  return { live, replayed };
}

test('replays fetch with redirects, JSON, forms and files', async () => {
  const upstream = await startUpstream(({ url, number, headers }, response) =>
    url === '/old' ? response.writeHead(308, { Location: `http://${headers.host}/new` }).end() : { url, number },
  );
  const { live, replayed } = await recordThenReplay(upstream, async (base, secret) => {
    const upload = new FormData();
    upload.set('title', 'Grüße');
    upload.set('file', new Blob([Buffer.from([0, 1, 2, 255])]), 'a.bin');
    const responses = [];
    for (const body of [JSON.stringify({ a: 1 }), new URLSearchParams({ password: secret }), upload]) {
      // After a redirect, Node's fetch resends a FormData body with the wrong boundary.
      const path = body === upload ? '/new' : '/old';
      const response = await fetch(base + path, {
        method: 'POST',
        body,
        headers: { authorization: `Bearer ${secret}` },
      });
      responses.push([response.url.replace(base, ''), await response.json()]);
    }
    return responses;
  });
  expect(live).toEqual([2, 4, 5].map((number) => ['/new', { url: '/new', number }]));
  expect(replayed).toEqual(live);
});

test("distinguishes two users' sessions in curl's cookie jar", async () => {
  const upstream = await startUpstream(({ url, body, headers }, response) => {
    if (url === '/me') return `Hello, ${/sid=(\w+)-Tr0ub4dor/.exec(headers.cookie)?.[1] ?? 'stranger'}`;
    const expires = new Date(Date.now() + 3_600_000).toUTCString();
    const cookie = `sid=${new URLSearchParams(String(body)).get('user')}-Tr0ub4dor; Domain=api.example.com; Path=/; Secure; Expires=${expires}`;
    return response.writeHead(303, { 'Set-Cookie': cookie, Location: `http://${headers.host}/me` }).end();
  });
  const { live, replayed } = await recordThenReplay(upstream, async (base, secret) => {
    const jars = new Project();
    const runCurl = async (user, ...args) =>
      (await launchProcess(['curl', '-sSL', '-b', user, '-c', user, ...args], { cwd: jars.dir }).exited).stdout;
    const greetings = [];
    for (const user of ['ann', 'bob'])
      greetings.push(await runCurl(user, '-d', `user=${user}&password=${secret}`, `${base}/login`));
    for (const user of ['bob', 'ann']) greetings.push(await runCurl(user, `${base}/me`));
    return greetings;
  });
  expect(live).toEqual(['Hello, ann', 'Hello, bob', 'Hello, bob', 'Hello, ann']);
  expect(replayed).toEqual(live);
});

test.for(['PasswordText', 'PasswordDigest'])(
  'replays the soap package with a WSDL, WS-Security and %s',
  async (passwordType) => {
    const upstream = await startUpstream();
    const wsdl = readFileSync(join(ROOT, 'examples/quotes.wsdl'), 'utf8').replace('http://localhost', upstream.url);
    const GetQuote = ({ symbol }, _, headers) => ({ price: headers.Security ? symbol.length * 14 : 0 });
    upstream.server.removeAllListeners('request');
    await new Promise((resolve) =>
      soap.listen(upstream.server, '/soap', { QuoteService: { QuotesPort: { GetQuote } } }, wsdl, resolve),
    );

    const { live, replayed } = await recordThenReplay(upstream, async (base, secret) => {
      const client = await soap.createClientAsync(`${base}/soap?wsdl`, { disableCache: true });
      client.setSecurity(new soap.WSSecurity('ann', secret, { passwordType, hasNonce: true }));
      const prices = [];
      for (const symbol of ['IBM', 'ADBE'])
        prices.push((await client.GetQuoteAsync({ symbol, currency: 'EUR' }))[0].price);
      expect(client.lastEndpoint).toBe(`${base}/soap`);
      return prices;
    });
    expect(live).toEqual([42, 56]);
    expect(replayed).toEqual(live);
  },
);

test('reports a miss to the soap package as a SOAP fault', async () => {
  const wsrec = await new Project().serve();
  const client = await soap.createClientAsync(join(ROOT, 'examples/quotes.wsdl'), { endpoint: `${wsrec.url}/soap` });
  await expect(client.GetQuoteAsync({ symbol: '<&>', currency: 'EUR' })).rejects.toThrow(
    'No recording matches POST /soap (GetQuote)',
  );
});

test('verifies the certificate of an HTTPS upstream and reuses its connection', async () => {
  const project = new Project();
  const certificate = createCertificate(project);
  const upstream = await startUpstream(undefined, certificate);
  const { value: rejected } = await project.record(upstream, (wsrec) => wsrec.send('/'));
  expect(rejected).toMatchObject({
    status: 502,
    result: 'error',
    text: expect.stringContaining('certificate is not trusted'),
  });

  const wsrec = await project.start(['record', '--upstream', upstream.url], {
    env: { NODE_EXTRA_CA_CERTS: certificate.file },
  });
  upstream.connections = 0;
  expect([await wsrec.text('/a'), await wsrec.text('/b'), await wsrec.text('/c')]).toEqual([
    'reply 1',
    'reply 2',
    'reply 3',
  ]);
  expect(upstream.connections).toBe(1);
});
