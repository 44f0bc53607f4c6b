// A Playwright suite whose only wsrec-specific code is its import. Pages from APP call the service at API.
/* global window */
import { appendFileSync } from 'node:fs';
import { test as base, expect } from 'wsrec/playwright';

const { APP, API = process.env.WSREC_URL, VALUE_LOG, SYMBOL } = process.env;
const logValue = (name, value) => appendFileSync(VALUE_LOG, `${name}=${value}\n`);
const fetchInPage = (page, path) => page.evaluate(async (url) => (await fetch(url)).text(), API + path);
const bucket = 'orders';
let id;

const test = base.extend({
  login: [
    async ({ browser }, use) => {
      const page = await browser.newPage();
      await page.goto(APP);
      const login = await fetchInPage(page, '/login');
      await page.close();
      await use(login);
    },
    { scope: 'worker' },
  ],
});

test.beforeAll(async ({ request }) => {
  id = await (await request.put(`${API}/buckets/${bucket}`)).text();
});

test('first', async ({ page, login }) => {
  await page.goto(APP);
  logValue('first', `${login} ${await fetchInPage(page, '/ticket')}`);
  await fetchInPage(page, `/quote?symbol=${SYMBOL}`);
});

test.describe('a block', () => {
  test('second', async ({ page, login }) => {
    await page.route('**/*', (route) => route.continue());
    await page.goto(APP);
    logValue('second', `${login} ${await fetchInPage(page, '/ticket')}`);
    expect(await fetchInPage(page, `/buckets/${id}`)).toBe(bucket);
    const receiveGreeting = (url) =>
      new Promise((resolve) => (new window.WebSocket(url).onmessage = ({ data }) => resolve(data)));
    logValue('socket', await page.evaluate(receiveGreeting, API.replace('http', 'ws')));
  });
});
