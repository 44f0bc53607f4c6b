// A Playwright suite with an application at `baseURL`, a Node application at PORT, and a third party.
/* global window */
import { appendFileSync } from 'node:fs';
import { test as base } from '@playwright/test';
import { expect, mergeTests, test as wsrecTest } from 'wsrec/playwright';

const { WSREC_URL, THIRD_PARTY, PORT, VALUE_LOG } = process.env;
const nodeApp = `http://127.0.0.1:${PORT}`;

const accountTest = base.extend({
  // eslint-disable-next-line no-empty-pattern -- Playwright parses the pattern
  account: [async ({}, use) => use(await (await fetch(`${WSREC_URL}/account`)).text()), { scope: 'worker' }],
});
const test = mergeTests(wsrecTest, accountTest);

test('first', async ({ page, request, account }) => {
  expect(account).toBeTruthy();
  const fetchInPage = (url, headers) =>
    page.evaluate((args) => fetch(...args).then(({ ok }) => ok), [url, { headers }]);
  await page.goto('/');
  await fetchInPage('/', { baggage: 'user=1' });
  await page.setContent(`<img src="${THIRD_PARTY}/image">`);
  await fetchInPage(`/?to=${THIRD_PARTY}/fetch`);
  await request.get(`/?to=${THIRD_PARTY}/request`);
  await page.route(/route$/, async (route) => route.fulfill({ response: await route.fetch() }));
  await fetchInPage(`/?to=${THIRD_PARTY}/route`);
  // As in a login, the third party redirects back to an application.
  await page.goto(`/?to=${encodeURIComponent(`${THIRD_PARTY}/login?to=${nodeApp}/callback`)}`);
  await expect(page.locator('body')).not.toContainText('wsrec');

  await request.get(`${nodeApp}/request`);
  const exchangeMessage = (url) =>
    new Promise((resolve) => {
      const socket = new window.WebSocket(url);
      socket.onopen = () => socket.send('/websocket');
      socket.onmessage = ({ data }) => resolve([socket.url, data]);
    });
  const socketUrl = `ws://127.0.0.1:${PORT}/chat?room=1`;
  expect(await page.evaluate(exchangeMessage, socketUrl)).toEqual([socketUrl, '/chat?room=1']);
});

test('second', ({ account }) => appendFileSync(VALUE_LOG, `account=${account}\n`));
