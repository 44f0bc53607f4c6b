import { afterAll, expect, onTestFinished } from 'vitest';
import { launchBrowser } from '../support/browser.js';
import { requirePrograms } from '../support/servers.js';
import { serveStubs } from '../support/stubs.js';

/* global window, document, addEventListener, caches */

const test = requirePrograms('chromium');
const createFileStub = (path, type, body, headers) => ({
  when: { path },
  reply: { body, headers: { 'content-type': type, ...headers } },
});

/** The body of a service worker that caches the response to every navigation that it intercepts. */
function runServiceWorker() {
  addEventListener('fetch', (event) => {
    if (event.request.mode !== 'navigate') return;
    const forwardNavigation = async () => {
      const response = (await event.preloadResponse) ?? (await fetch(event.request));
      await (await caches.open('seen')).put(event.request.url, response.clone());
      return response;
    };
    event.respondWith(forwardNavigation());
  });
}

const STUBS = [
  createFileStub('/app', 'text/html', '<title>app</title>'),
  createFileStub('/isolated', 'text/html', '<title>app</title>', { 'cross-origin-opener-policy': 'same-origin' }),
  createFileStub('/worker.js', 'text/javascript', `(${runServiceWorker})()`),
];

let browser;
afterAll(async () => (await browser)?.close());

async function openPage({ url }, path) {
  browser ??= launchBrowser();
  const context = await (await browser).newContext();
  onTestFinished(() => context.close());
  const page = await context.newPage();
  await page.goto(url + path);
  return page;
}

test('denies a stubbed page access to the admin API, and allows the dashboard and non-browser clients', async () => {
  const wsrec = await serveStubs(STUBS);
  const page = await openPage(wsrec, '/__wsrec/');
  await page.getByText('live').waitFor();
  expect(await (await page.goto(`${wsrec.url}/__wsrec/mode`)).json()).toEqual({ mode: 'SERVE' });
  await page.goto(`${wsrec.url}/app`);
  const statuses = await page.evaluate(() =>
    Promise.all(
      [
        fetch('/__wsrec/requests'),
        fetch('/__wsrec/', { cache: 'force-cache' }),
        fetch('/__wsrec/mode', { referrer: '/__wsrec/', cache: 'force-cache' }),
        fetch('/__wsrec/c/a/__wsrec/stubs', { method: 'POST', body: '{"reply": "planted"}' }),
        fetch('/__wsrec/reset', { method: 'POST', headers: { 'x-wsrec-dashboard': 'guess' } }),
      ].map(async (response) => (await response).status),
    ),
  );
  expect(statuses).toEqual([403, 403, 403, 403, 403]);
  await page.setContent('<form method="post" action="/__wsrec/reset"><button>Go</button></form>');
  const [formResponse] = await Promise.all([page.waitForResponse(/reset/), page.getByRole('button').click()]);
  expect(formResponse.status()).toBe(403);
  expect((await fetch(`${wsrec.url}/__wsrec/reset`, { method: 'POST' })).ok).toBe(true);
});

test('prevents a stubbed page from reading a window or frame that shows the dashboard or an admin route', async () => {
  const wsrec = await serveStubs(STUBS);
  const canRead = () => {
    try {
      return !window.other.closed && window.other.location.href.includes('__wsrec');
    } catch {
      return false;
    }
  };
  const page = await openPage(wsrec, '/app');
  for (const [openerPath, path] of [
    ['/app', '/__wsrec/'],
    ['/isolated', '/__wsrec/'],
    ['/isolated', '/__wsrec/mode'],
  ]) {
    await page.goto(wsrec.url + openerPath);
    const [popup] = await Promise.all([
      page.context().waitForEvent('page'),
      page.evaluate((url) => void (window.other = window.open(url)), path),
    ]);
    await popup
      .getByText(/live|SERVE/)
      .first()
      .waitFor();
    expect(await page.evaluate(canRead), `${path} from ${openerPath}`).toBe(false);
    await popup.close();
  }
  await page.setContent('<iframe src="/__wsrec/mode"></iframe>');
  await page.evaluate(() => void (window.other = document.querySelector('iframe').contentWindow));
  expect(await page.evaluate(canRead)).toBe(false);
});

test("withholds the dashboard's key from a service worker that fetches or preloads the dashboard", async () => {
  const wsrec = await serveStubs(STUBS);
  const page = await openPage(wsrec, '/app');
  await page.evaluate(() =>
    navigator.serviceWorker
      .register('/worker.js')
      .then(() => navigator.serviceWorker.ready)
      .then(() => {}),
  );
  await page.goto(`${wsrec.url}/__wsrec/?plain`);
  await page.goto(`${wsrec.url}/app`);
  await page.evaluate(async () => (await navigator.serviceWorker.ready).navigationPreload.enable());
  await page.goto(`${wsrec.url}/__wsrec/?preload`);
  await page.goto(`${wsrec.url}/app`);
  const statuses = await page.evaluate(() =>
    Promise.all(['plain', 'preload'].map(async (fetchMode) => (await caches.match(`/__wsrec/?${fetchMode}`))?.status)),
  );
  expect(statuses).toEqual([403, 403]);
});

test('keeps the admin token across a dashboard reload, and hides it from the next page', async () => {
  const wsrec = await serveStubs(STUBS, {}, { args: ['--admin-token', 't0ken'] });
  const page = await openPage(wsrec, '/__wsrec/');
  await page.getByLabel('Admin token').fill('t0ken');
  await page.getByRole('button', { name: 'Open' }).click();
  await page.getByRole('link', { name: 'Services' }).click();
  await page.getByText('/worker.js').first().waitFor();
  await page.reload();
  await page.getByText('/worker.js').first().waitFor();
  await page.goto(`${wsrec.url}/app`);
  const storedState = await page.evaluate(() =>
    JSON.stringify([window.sessionStorage, window.localStorage, window.history.state]),
  );
  expect(storedState).not.toContain('t0ken');
  const headers = { authorization: 'Bearer t0ken' };
  expect(await page.evaluate(async (init) => (await fetch('/__wsrec/mode', init)).status, { headers })).toBe(200);
});
