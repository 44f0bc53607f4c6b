// Takes the README's screenshot of the dashboard. With a directory as its argument, it writes a light and a dark
// screenshot of every page there instead.
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { start } from 'wsrec';
import { launchBrowser } from '../test/support/browser.js';

const readmeImagePath = resolve('docs/dashboard.png');
const outputDirectory = process.argv[2] && resolve(process.argv[2]);
const tempDirectory = mkdtempSync(join(tmpdir(), 'wsrec-screenshot-'));
process.chdir(tempDirectory);

const upstream = createServer(({ url }, response) => {
  response.setHeader('content-type', 'application/json').end(JSON.stringify({ id: 7, for: url, price: 142.5 }));
});
await once(upstream.listen(0, '127.0.0.1'), 'listening');
const wsrec = await start({
  mode: 'RECORD',
  upstream: `http://127.0.0.1:${upstream.address().port}`,
  operations: { GetQuote: { key: ['//symbol', '//currency'] } },
  stubs: [
    { title: 'Payments are down', when: { path: '/payments' }, tags: 'outage', reply: { status: 503 } },
    {
      id: 'pay',
      when: { method: 'POST', path: '/payments' },
      scenario: { name: 'order', set: 'paid' },
      reply: { status: 202 },
    },
    { id: 'reports', when: { path: '/reports/*' }, reply: { fault: 'reset' } },
  ],
});

/** Sends a GET, or a POST if there is a `body`. Ignores network errors, because one stub resets the connection. */
const sendRequest = (path, body) =>
  fetch(wsrec.url + path, body && { method: 'POST', body }).then((response) => response.text(), String);
const sendOrder = (requestId, quantity) =>
  sendRequest(
    '/orders',
    JSON.stringify({ requestId, customer: { id: 42, tier: 'gold' }, lines: [{ symbol: 'IBM', quantity }] }),
  );

function requestQuote(symbol, currency) {
  const content = `<GetQuote><symbol>${symbol}</symbol><currency>${currency}</currency></GetQuote>`;
  return sendRequest(
    '/soap',
    `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>${content}</s:Body></s:Envelope>`,
  );
}

async function sendSampleTraffic() {
  for (const path of ['/accounts/42', '/accounts/42/positions?page=1', '/accounts/42/positions?page=2'])
    await sendRequest(path);
  await requestQuote('IBM', 'EUR');
  await requestQuote('IBM', 'USD');
  await requestQuote('SAP', 'EUR');
  await sendOrder('r-1187', 10);
}

await sendSampleTraffic();
await wsrec.setMode('SERVE');
await sendSampleTraffic();
await sendRequest('/payments', '{"order": 7}');
await sendRequest('/reports/daily');
await sendOrder('r-2041', 12);
await sendRequest('/accounts/42');

const browser = await launchBrowser();
const page = await browser.newPage({
  viewport: { width: 1280, height: 720 },
  deviceScaleFactor: outputDirectory ? 1 : 1.5,
});
const pageSetups = {
  traffic: () =>
    page
      .getByRole('option', { name: 'miss' })
      .click()
      .then(() => page.locator('mark').nth(3).waitFor()),
  tree: () =>
    page
      .locator('.node', { hasText: 'USD' })
      .click()
      .then(() => page.locator('.detail .message').last().waitFor()),
  services: () => page.getByText('outage').waitFor(),
  playground: () =>
    page
      .getByRole('button', { name: 'Send' })
      .click()
      .then(() => page.getByText('buyer"').waitFor()),
};
for (const [name, setUpPage] of Object.entries(pageSetups).slice(0, outputDirectory ? Infinity : 1)) {
  await page.goto(`${wsrec.url}/__wsrec/#${name}`);
  await setUpPage();
  for (const colorScheme of outputDirectory ? ['light', 'dark'] : ['light']) {
    await page.emulateMedia({ colorScheme });
    await page.screenshot({
      path: outputDirectory ? join(outputDirectory, `${name}-${colorScheme}.png`) : readmeImagePath,
    });
  }
}
await browser.close();
await wsrec.close();
upstream.close();
rmSync(tempDirectory, { recursive: true });
