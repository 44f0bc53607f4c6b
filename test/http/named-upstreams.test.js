import { createRequire } from 'node:module';
import { expect, onTestFinished, test } from 'vitest';
import { sendRequest } from '../support/client.js';
import { Project } from '../support/project.js';
import { startUpstream } from '../support/upstream.js';

const { start } = createRequire(import.meta.url)('wsrec');

/** Fetches each argument of the form `VARIABLE/path`, and prints the response bodies and `WSREC_ORIGINS`. */
const CLIENT = `
  const { env } = process;
  const texts = [];
  for (const argument of process.argv.slice(2)) {
    const response = await fetch(argument.replace(/^\\w+/, (name) => env[name]));
    texts.push(response.status === 200 ? await response.text() : response.status);
  }
  console.log(JSON.stringify({ texts, hasOrigins: env.WSREC_ORIGINS === [env.BILLING, env.ORDERS_URL].join() }));
`;

const startService = (name) => startUpstream(({ url }) => `${name} ${url}`);

async function runClient(project, flags, targets) {
  const { stdout, ...result } = await project.run([...flags, '--', process.execPath, 'client.mjs', ...targets]);
  return { ...result, ...JSON.parse(stdout) };
}

test('gives each named upstream a port and a variable, and replays from a clone with no flag', async () => {
  const [main, orders, billing] = await Promise.all(['main', 'orders', 'billing'].map(startService));
  const project = new Project(`upstreams: { BILLING: '${billing.url}' }`);
  project.write('client.mjs', CLIENT);
  const targets = ['WSREC_URL/same', 'ORDERS_URL/same', 'BILLING/same', 'BILLING/invoice'];
  const texts = ['main /same', 'orders /v=1/same', 'billing /same', 'billing /invoice'];
  const flags = ['--upstream', `ORDERS_URL=${orders.url}/v=1`, '--upstream', main.url];

  expect(await runClient(project, ['record', ...flags], targets)).toMatchObject({ status: 0, texts, hasOrigins: true });
  project.write('wsrec.yaml', '');
  const replay = await runClient(project.clone(), ['serve'], [...targets, 'ORDERS_URL/invoice', 'WSREC_URL/invoice']);

  expect(replay).toMatchObject({ texts: [...texts, 501, 501], hasOrigins: true });
  expect(replay.stderr).toContain('That was recorded for BILLING, and this request was sent to ORDERS_URL.');
  expect(replay.stderr).toContain('That was recorded for BILLING, and this request was sent to WSREC_URL.');
});

test('keeps one order of writes across services, and follows their ports in redirects and requests', async () => {
  const billing = await startUpstream(({ body }) => `billed ${body}`);
  const orders = await startUpstream(({ method }, response) =>
    method === 'GET' ? response.writeHead(302, { location: `${billing.url}/pay` }).end() : 'ordered',
  );
  const dir = new Project().path('recordings');
  const upstreams = { ORDERS_URL: orders.url, BILLING_URL: billing.url, UNUSED_URL: orders.url };
  const writeOrder = ({ ORDERS_URL }) =>
    sendRequest(ORDERS_URL, `${new URL(ORDERS_URL).pathname}/orders`, { body: '1' });
  const writeBill = ({ BILLING_URL, ORDERS_URL }) =>
    sendRequest(BILLING_URL, `${new URL(BILLING_URL).pathname}/orders`, { body: `${ORDERS_URL}/orders/1` });
  const runTest = async (wsrec) => {
    const { urls } = wsrec.cassette('checkout');
    const redirect = await fetch(`${urls.ORDERS_URL}/pay`, { redirect: 'manual' });
    expect(redirect.headers.get('location')).toBe(`${urls.BILLING_URL}/pay`);
    expect((await writeOrder(urls)).text).toBe('ordered');
    expect((await writeBill(urls)).text).toBe(`billed ${urls.ORDERS_URL}/orders/1`);
  };
  const recorder = await start({ mode: 'RECORD', dir, config: false, upstreams });
  await runTest(recorder).finally(recorder.close);

  const stubs = [{ when: { upstream: 'UNUSED_URL', path: '/pay' }, reply: { body: 'stubbed' } }];
  const wsrec = await start({ dir, config: false, stubs });
  onTestFinished(wsrec.close);
  await runTest(wsrec);
  expect((await sendRequest(wsrec.urls.UNUSED_URL, '/pay')).text).toBe('stubbed');
  await wsrec.reset();
  expect((await writeBill(wsrec.cassette('checkout').urls)).result).toBe('miss');
  expect(wsrec.misses[0].trace.violation).toBeDefined();
});

test('sets no unsafe variable that a recording names', async () => {
  const project = new Project();
  const unsafeNames = ['NODE_OPTIONS', 'LD_PRELOAD', 'npm_config_registry', 'WSREC_MODE', 'TOOLS'];
  const toExchange = (name) => ({ request: { method: 'GET', target: `$${name}/` }, response: { status: 200 } });
  project.write('recordings/a.json', { wsrec: 3, exchanges: [...unsafeNames, 'API_URL'].map(toExchange) });
  project.write('recordings/upstreams.txt', 'BASH_ENV\n');

  const command = [process.execPath, '-p', 'JSON.stringify(process.env)'];
  const { stdout, stderr } = await project.run(['serve', '--', ...command], { env: { TOOLS: '/opt/tools' } });

  const environment = JSON.parse(stdout);
  expect(environment.API_URL).toBe(environment.WSREC_ORIGINS);
  for (const name of [...unsafeNames, 'BASH_ENV']) {
    expect(environment[name] ?? '').not.toContain('127.0.0.1');
    expect(stderr).toContain(`names the upstream ${name}, but that variable is not set`);
  }
});
