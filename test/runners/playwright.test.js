import { join } from 'node:path';
import { expect, vi } from 'vitest';
import { WebSocketServer } from 'ws';
import { LAUNCH_OPTIONS } from '../support/browser.js';
import { ROOT } from '../support/project.js';
import { findFreePort, requirePrograms } from '../support/servers.js';
import { createCertificate, startUpstream } from '../support/upstream.js';
import { listCassettes, listTargetsByCassette, createRunnerProject, runSuite, startTicketService } from './support.js';

const TEST_COMMAND = [
  '--',
  process.execPath,
  join(ROOT, 'node_modules/@playwright/test/cli.js'),
  'test',
  '--reporter=json',
];

vi.setConfig({ testTimeout: 120_000 });

async function createFixture({ usesTls = false } = {}) {
  const project = createRunnerProject({ 'pages.spec.js': 'pages.spec.js' });
  project.write(
    'playwright.config.js',
    `export default ${JSON.stringify({ use: { launchOptions: LAUNCH_OPTIONS } })};`,
  );
  const tls = usesTls ? createCertificate(project) : undefined;
  const upstream = await startTicketService(tls);
  new WebSocketServer({ server: upstream.server }).on('connection', (socket) => socket.send('hello'));
  const app = await startUpstream((_, response) => void response.setHeader('Content-Type', 'text/html').end('<p>Shop'));
  return { project, upstream, app, tls };
}

requirePrograms('chromium')(
  "assigns a page's requests to its test's cassette, and fails only that test on a miss",
  async () => {
    const { project, upstream, app } = await createFixture();
    const env = { APP: app.url, SYMBOL: 'IBM' };
    const recordingRun = await runSuite(project, ['record', '--upstream', upstream.url, ...TEST_COMMAND], env);
    expect(recordingRun.status, recordingRun.output).toBe(0);
    const file = 'playwright > pages.spec.js';
    expect(listCassettes(project)).toEqual([
      'playwright > fixture:login in pages.spec.js',
      `${file} > a block > second`,
      `${file} > first`,
      `${file} > fixture:beforeAll`,
    ]);
    expect(app.requests.flatMap(({ rawHeaders }) => rawHeaders).join()).not.toContain('wsrec');

    // After the failure, a new worker repeats the login fixture and the beforeAll hook.
    const { stdout, loggedValues } = await runSuite(project, ['serve', ...TEST_COMMAND], { ...env, SYMBOL: 'SAP' });
    const [{ specs, suites }] = JSON.parse(stdout).suites;
    expect(specs[0].tests[0].results[0].error.message).toMatch(/No recording matches GET \/quote[^]*IBM[^]*SAP/);
    expect([suites[0].specs[0].ok, loggedValues]).toEqual([true, recordingRun.loggedValues]);
  },
);

requirePrograms('chromium', 'openssl')(
  'routes the browser through wsrec under --forward, including over TLS',
  async () => {
    const { project, upstream, app, tls } = await createFixture({ usesTls: true });
    const env = { APP: app.url, API: upstream.url, SYMBOL: 'IBM' };
    const run = await runSuite(
      project,
      ['record', '--forward', '--upstream-ca', tls.file, ...TEST_COMMAND, '-g', 'first'],
      env,
    );
    expect(run.status, run.output).toBe(0);
    const ticketFile = project.files().find((name) => project.read(name).includes('/ticket'));
    expect(JSON.parse(project.read(ticketFile))).toMatchObject({ cassette: 'playwright > pages.spec.js > first' });
  },
);

requirePrograms('chromium')(
  'sends the name only to wsrec and the application, and isolates a merged fixture',
  async () => {
    const project = createRunnerProject({ 'origins.spec.js': 'origins.spec.js', 'application.cjs': 'application.cjs' });
    const upstream = await startTicketService();
    const respond = ({ url }, response) => {
      const location = new URL(url, upstream.url).searchParams.get('to');
      response.writeHead(location ? 302 : 200, { 'Access-Control-Allow-Origin': '*', ...(location && { location }) });
      response.end('ok');
    };
    // It stands for an application in another language, since it does not run under wsrec.
    const app = await startUpstream(respond);
    const thirdParty = await startUpstream(respond);
    const port = await findFreePort();
    const config = {
      use: { launchOptions: LAUNCH_OPTIONS, baseURL: app.url },
      webServer: { command: 'API=$WSREC_URL node application.cjs', port },
    };
    project.write('playwright.config.js', `export default ${JSON.stringify(config)};`);
    const env = { THIRD_PARTY: thirdParty.url, PORT: String(port) };
    const run = await runSuite(project, ['record', '--upstream', upstream.url, ...TEST_COMMAND], env);
    expect(run.status, run.output).toBe(0);

    const file = 'playwright > origins.spec.js';
    expect(listTargetsByCassette(project)).toEqual({
      '': ['/outside'],
      'playwright > fixture:account in origins.spec.js': ['/account'],
      [`${file} > first`]: ['/callback', '/request', '/websocket'],
    });
    const baggage = `wsrec-cassette=${encodeURIComponent(`${file} > first`)}`;
    const appRequests = app.requests.filter(({ url }) => url !== '/favicon.ico');
    expect(appRequests.map(({ headers }) => headers.baggage?.replace(/worker%3A\d+%20%3E%20/, ''))).toEqual([
      baggage,
      `user=1,${baggage}`,
      ...Array(4).fill(baggage),
    ]);
    const thirdPartyRequests = thirdParty.requests.filter(({ url }) => url !== '/favicon.ico');
    expect(thirdPartyRequests.map(({ method, url }) => `${method} ${url.split('?')[0]}`)).toEqual(
      ['/image', '/fetch', '/request', '/route', '/login'].map((path) => `GET ${path}`),
    );
    expect([...thirdParty.requests, ...upstream.requests].flatMap(({ rawHeaders }) => rawHeaders).join()).not.toMatch(
      /wsrec|spec/,
    );

    const replay = await runSuite(project, ['serve', ...TEST_COMMAND, '-g', 'second'], env);
    expect([replay.status, replay.loggedValues], replay.output).toEqual([0, run.loggedValues]);
  },
);
