import { randomUUID } from 'node:crypto';
import axe from 'axe-core';
import { afterAll, expect, onTestFinished } from 'vitest';
import { launchBrowser } from '../support/browser.js';
import { withSoap } from '../support/client.js';
import { Project } from '../support/project.js';
import { requirePrograms } from '../support/servers.js';
import { withAdmin } from '../support/stubs.js';
import { startUpstream } from '../support/upstream.js';

const test = requirePrograms('chromium');
const XSS_PAYLOAD = '<img src=x onerror="document.title=1"><script>document.title=1</script>';
const STUBS = [
  {
    id: 'cart',
    when: { path: '/cart' },
    scenario: { name: 'cart', is: ['started', 'filled'] },
    reply: '{{scenario.state}}',
  },
  { id: 'down', title: XSS_PAYLOAD, when: { path: '/cart' }, priority: 1, tags: 'outage', reply: { status: 503 } },
];
const createOrder = (note, symbol = 'IBM') => ({ json: { symbol, lines: [{ note }] } });

let browser;
afterAll(async () => (await browser)?.close());

/** Opens the dashboard. An uncaught exception, a console error or a request to another origin fails the test. */
async function openDashboard({ url }, hash = '', options = {}) {
  browser ??= launchBrowser();
  const context = await (await browser).newContext(options);
  const page = await context.newPage();
  const problems = [];
  page.on('pageerror', (error) => problems.push(error.message));
  page.on('console', (message) => {
    const isScriptError = message.type() === 'error' && !/Failed to load resource/.test(message.text());
    if (isScriptError) problems.push(message.text());
  });
  page.on('request', (request) => {
    if (!request.url().startsWith(url)) problems.push(request.url());
  });
  onTestFinished(async () => {
    await context.close();
    expect(problems).toEqual([]);
  });
  await page.goto(`${url}/__wsrec${hash}`);
  const getByRole = (role, name) => page.getByRole(role, { name });
  return {
    page,
    getByRole,
    expectTexts: (locator) => expect.poll(() => locator.allInnerTexts()),
    rows: page.getByRole('listbox').getByRole('option'),
  };
}

async function serveRecordings(...args) {
  const upstream = await startUpstream(({ url }) => ({ id: 7, from: url, text: XSS_PAYLOAD }));
  const project = new Project({ stubs: STUBS });
  await project.record(upstream, async ({ send }) => {
    await send('/orders', createOrder('first'));
    await send('/soap', withSoap('<GetQuote><symbol>IBM</symbol></GetQuote>'));
  });
  return withAdmin(await project.serve('--upstream', upstream.url, ...args), project);
}

test('shows traffic in real time, supports filters and keyboard navigation, and escapes HTML', async () => {
  const wsrec = await serveRecordings();
  await wsrec.send('/orders', createOrder('first'));
  const { page, getByRole, expectTexts, rows } = await openDashboard(wsrec);
  await page.getByText('live').waitFor();
  await wsrec.send('/cart');
  await wsrec.send(`/${XSS_PAYLOAD.replaceAll(' ', '/')}`, { body: XSS_PAYLOAD, headers: { 'x-a': XSS_PAYLOAD } });
  await expectTexts(rows.locator('.result')).toEqual(['miss', 'stubbed', 'replayed']);
  const colors = await rows
    .locator('.result')
    .evaluateAll((elements) =>
      elements.map((element) => element.ownerDocument.defaultView.getComputedStyle(element).color),
    );
  expect(new Set(colors).size).toBe(3);

  await getByRole('listbox').press('ArrowDown');
  await expectTexts(getByRole('region', 'Sent')).toEqual([
    expect.stringContaining('<script>document.title=1</script>'),
  ]);
  await page.keyboard.press('End');
  await expectTexts(getByRole('region', 'Response')).toEqual([
    expect.stringContaining(`{\n"id": 7,\n"from": "/orders",\n"text": ${JSON.stringify(XSS_PAYLOAD)}\n}`),
  ]);
  expect([await page.title(), await page.locator('main img, main script').count()]).toEqual(['wsrec', 0]);

  await page.keyboard.press('/');
  await page.keyboard.type('CART');
  await expectTexts(rows.locator('.result')).toEqual(['stubbed']);
  await getByRole('searchbox').fill('');
  await getByRole('button', /^miss/).press('Enter');
  await expectTexts(rows.locator('.result')).toEqual(['miss']);
  expect((await wsrec.send('/__wsrec/')).headers['content-security-policy']).toMatch(
    /^default-src 'none'; script-src 'self'; style-src 'self';/,
  );
});

test('shows a miss beside its nearest recording, and ignores a field or creates a stub in one click', async () => {
  const wsrec = await serveRecordings();
  const quote = withSoap('<GetQuote><symbol>A&amp;B</symbol></GetQuote>');
  await wsrec.send('/orders', createOrder('second'));
  await wsrec.send('/soap', quote);
  const { getByRole, expectTexts, rows, page } = await openDashboard(wsrec);
  const expectHighlights = async (sent, recorded) => {
    await expectTexts(getByRole('region', 'Sent').locator('mark')).toEqual([sent]);
    await expectTexts(getByRole('region', 'Nearest recording').locator('mark')).toEqual([recorded]);
  };

  await rows.last().click();
  await expectHighlights('"note": "second"', '"note": "first"');
  await getByRole('button', /^Ignore \$\.lines/).click();
  await page.getByText('is now ignored in matching').waitFor();
  expect(wsrec.project.read('wsrec.yaml')).toMatch(/POST \/orders.*ignore.*note/s);

  await rows.first().click();
  await expectHighlights('<symbol>A&amp;B</symbol>', '<symbol>IBM</symbol>');
  await getByRole('button', 'Create a stub').click();
  await getByRole('button', 'Edit it in the playground').click();
  await expect.poll(() => getByRole('textbox', 'Stub').inputValue()).toContain('operation: GetQuote');

  const results = await Promise.all(
    [
      ['/orders', createOrder('third')],
      ['/orders', createOrder('third', 'SAP')],
      ['/soap', quote],
      ['/soap', withSoap('<GetQuote><symbol>C</symbol></GetQuote>')],
    ].map((call) => wsrec.send(...call)),
  );
  expect(results.map(({ result }) => result)).toEqual(['replayed', 'miss', 'stubbed', 'miss']);
  expect(JSON.parse(results[2].text).from).toBe('/soap');
});

test('builds a patch from edits to a recorded response, and posts or copies it', async () => {
  const wsrec = await serveRecordings();
  await wsrec.send('/orders', createOrder('first'));
  const { page, getByRole, rows } = await openDashboard(wsrec, '', {
    permissions: ['clipboard-read', 'clipboard-write'],
  });
  await rows.first().click();
  await page.getByText('Change this response with a patch').click();
  await getByRole('textbox', '$.id').fill('8');
  await getByRole('textbox', '$.from').fill('9');
  await getByRole('checkbox', 'Remove $.text').check();

  await getByRole('button', 'Copy it').click();
  await page.getByText('Copied. Paste it').waitFor();
  expect(JSON.parse((await page.evaluate('navigator.clipboard.readText()')).slice(2))).toEqual({
    when: { method: 'POST', path: '/orders' },
    patch: { set: { '$.id': 8, '$.from': '9' }, remove: ['$.text'] },
  });
  await getByRole('button', 'Apply the patch').click();
  await page.getByText('now patches this response').waitFor();
  expect(await wsrec.json('/orders', createOrder('first'))).toEqual({ id: 8, from: '9' });

  await getByRole('textbox', '$.id').fill('10');
  await getByRole('button', 'Apply the patch').click();
  await expect.poll(() => wsrec.json('/orders', createOrder('first'))).toEqual({ id: 10, from: '9' });
});

test('renders only the expanded nodes of a tree of 10,000 recordings, with search and keyboard navigation', async () => {
  const project = new Project({ operations: { 'GET /quotes': { key: ['query:market', 'query:symbol'] } } });
  for (let market = 0; market < 20; market++) {
    const createExchange = (n) => ({
      request: { method: 'GET', target: `/quotes?market=m${market}&symbol=s${market * 500 + n}` },
      response: { status: 200, body: { json: { n } } },
    });
    project.write(`recordings/${market}.json`, {
      wsrec: 1,
      exchanges: Array.from({ length: 500 }, (_, n) => createExchange(n)),
    });
  }
  const { page, getByRole, expectTexts } = await openDashboard(await project.serve(), '/#tree');
  const nodes = page.locator('.node');
  const pressKeys = async (...keys) => {
    for (const key of keys) await getByRole('tree').press(key);
  };
  await page.getByText('10000 recordings').waitFor();
  await expect.poll(() => nodes.count()).toBe(22);
  await pressKeys('ArrowDown', 'ArrowDown', 'ArrowDown', 'ArrowRight');
  await expect.poll(() => nodes.count()).toBe(123);
  await page.getByText('400 more').click();
  await expect.poll(() => nodes.count()).toBe(223);
  await pressKeys('ArrowLeft', 'ArrowLeft');
  await expect.poll(() => nodes.count()).toBe(22);

  await getByRole('searchbox').fill('s9999');
  await expectTexts(nodes.locator('.truncate')).toEqual(['/quotes', 'GET', '"m19"', '"s9999"']);
  await pressKeys('End');
  await expectTexts(getByRole('region', 'Response')).toEqual([expect.stringContaining('"n": 499')]);
});

/** Serves recordings of `count` tests that each generated a database name, and two responses to GET /status. */
async function serveSuite(count) {
  const project = new Project();
  const names = Array.from({ length: count }, () => randomUUID());
  const createExchange = (method, target, json) => ({
    request: { method, target },
    response: { status: 200, body: { json } },
  });
  for (const [i, name] of names.entries()) {
    const recorded = new Date(Date.UTC(2026, 2, 2, 10, 0, i)).toISOString();
    const exchanges = [
      createExchange('PUT', `/db-${name}`, { name }),
      createExchange('GET', `/db-${name}/docs?since=${Date.parse(recorded)}`, []),
    ];
    for (const exchange of exchanges)
      project.write(`recordings/${exchange.request.method}-${i}.json`, {
        wsrec: 2,
        generated: [name],
        exchanges: [{ recorded, ...exchange }],
      });
  }
  project.write('recordings/other.json', {
    wsrec: 2,
    exchanges: [
      createExchange('GET', '/status', 'busy'),
      createExchange('GET', '/status', 'idle'),
      createExchange('GET', `/users?id=${randomUUID()}`, []),
    ],
  });
  return { names, wsrec: withAdmin(await project.serve(), project) };
}

test('shows the bindings of a request, and why its response was selected', async () => {
  const { names, wsrec } = await serveSuite(1);
  const liveName = randomUUID();
  await wsrec.send(`/db-${liveName}`, { method: 'PUT' });
  await wsrec.send('/status');
  const { page, getByRole, expectTexts, rows } = await openDashboard(wsrec);
  await rows.last().click();
  await expectTexts(getByRole('table', 'Generated values').getByRole('cell')).toEqual([liveName, names[0]]);
  await rows.first().click();
  await expectTexts(page.locator('.selection-reason')).toEqual(['Response 1 of 2: it is the next in order.']);
  expect(await getByRole('table', 'Generated values').count()).toBe(0);
});

test('escapes HTML in a bound value', async () => {
  const project = new Project({ generated: ['$.name'] });
  await project.record(await startUpstream(), ({ send }) => send('/things', { json: { name: `${XSS_PAYLOAD}1` } }));
  const wsrec = await project.serve();
  await wsrec.send('/things', { json: { name: `${XSS_PAYLOAD}2` } });
  const { page, getByRole, expectTexts, rows } = await openDashboard(wsrec);
  await rows.first().click();
  await expectTexts(getByRole('table', 'Generated values').getByRole('cell')).toEqual([
    `${XSS_PAYLOAD}2`,
    `${XSS_PAYLOAD}1`,
  ]);
  expect([await page.title(), await page.locator('main img, main script').count()]).toEqual(['wsrec', 0]);
});

test('suggests --learn before an ignore rule for a miss', async () => {
  const { wsrec } = await serveSuite(1);
  await wsrec.send(`/users?id=${randomUUID()}`);
  const { page, getByRole, expectTexts, rows } = await openDashboard(wsrec, '/', { bypassCSP: true });
  await rows.last().click();
  await expectTexts(getByRole('note').or(getByRole('button', /^Ignore/))).toEqual([
    expect.stringContaining('--learn'),
    'Ignore',
  ]);
  await page.evaluate(axe.source);
  expect((await page.evaluate('axe.run()')).violations).toEqual([]);
});

test('groups the tree by path segment, and merges generated values and timestamps into one node', async () => {
  const { wsrec } = await serveSuite(7);
  const { page, getByRole, expectTexts } = await openDashboard(wsrec, '/#tree');
  await page.getByText('16 recordings').waitFor();
  await getByRole('searchbox').fill('db-{generated}');
  await expectTexts(page.locator('.node .truncate')).toEqual([
    '/db-{generated}',
    'PUT',
    '/docs',
    'GET',
    '?since={generated}',
  ]);
  await page.locator('.node', { hasText: /PUT\s*200 ×7/ }).click();
  await expect.poll(() => getByRole('region', 'Response').count()).toBe(5);
  await getByRole('button', 'Show more of the 7 files').click();
  await expect.poll(() => getByRole('region', 'Response').count()).toBe(7);
});

test('groups the tree in the admin API and the CLI only on request', async () => {
  const { names, wsrec } = await serveSuite(2);
  const flatValues = [
    ...names.flatMap((name) => [`PUT /db-${name}`, `GET /db-${name}/docs`]),
    'GET /status',
    'GET /users',
  ];
  const groupedValues = ['/db-{generated}', '/status', '/users'];
  const getChildValues = ({ children }) => children.map(({ value }) => value).sort();
  const runTreeCommand = async (...args) => JSON.parse((await wsrec.project.run(['tree', '--json', ...args])).stdout);
  for (const tree of [await wsrec.json('/__wsrec/tree'), await runTreeCommand()]) {
    expect(getChildValues(tree)).toEqual(flatValues.toSorted());
    expect(Object.keys(tree.children.find(({ leaf }) => leaf).leaf)).toEqual(['files', 'statuses', 'places']);
  }
  expect(getChildValues(await wsrec.json('/__wsrec/tree?group=segments'))).toEqual(groupedValues);
  expect(getChildValues(await runTreeCommand('--group'))).toEqual(groupedValues);
  expect(await wsrec.admin('GET', '/tree?group=paths')).toMatchObject({ status: 400, json: { field: 'group' } });
});

test('lists the services, and sets the mode, a scenario state and a tag', async () => {
  const wsrec = await serveRecordings();
  const { getByRole, expectTexts } = await openDashboard(wsrec, '/#services');
  await expectTexts(getByRole('region', 'Services')).toEqual([
    expect.stringMatching(/upstream\s+http:\/\/127[^]*\/cart/),
  ]);
  await getByRole('combobox', 'The state of cart').selectOption('filled');
  await expect.poll(() => wsrec.text('/cart')).toBe('filled');
  await getByRole('checkbox', 'outage').press('Space');
  await expect.poll(async () => (await wsrec.send('/cart')).status).toBe(503);
  await getByRole('combobox', 'Mode').selectOption('TRANSPARENT');
  await getByRole('button', 'Switch').click();
  await expect.poll(async () => (await wsrec.send('/cart')).result).toBe('forwarded');
});

test('runs a playground stub in isolation from other clients, and shows its validation errors', async () => {
  const wsrec = withAdmin(await new Project().serve());
  const { page, getByRole, expectTexts } = await openDashboard(wsrec, '/#playground');
  const submitStub = async (yaml) => {
    await getByRole('textbox', 'Stub').fill(yaml);
    await page.keyboard.press('Control+Enter');
  };
  await getByRole('button', 'Send').click();
  await expectTexts(getByRole('region', 'Response')).toEqual([
    expect.stringMatching(/201 in[^]*"id": "7",\n"count": 2,/),
  ]);
  await submitStub('repyl: x');
  await page.getByText('Did you mean "reply"?').waitFor();
  await submitStub('reply: { status: 302, headers: { location: /there } }');
  await expectTexts(getByRole('region', 'Response')).toEqual([expect.stringMatching(/302 in[^]*location: \/there/)]);
  expect((await wsrec.send('/')).result).toBe('miss');
  await getByRole('button', 'Add for every client').click();
  await expect.poll(async () => (await wsrec.send('/')).status).toBe(302);
});

test('prompts for the admin token, and denies a cross-origin page access to the admin API', async () => {
  const tokenProxy = await new Project().serve('--admin-token', 't0ken');
  const { page, getByRole } = await openDashboard(tokenProxy);
  for (const [token, expectedText] of [
    ['wrong', 'The admin token is wrong.'],
    ['t0ken', 'No requests yet.'],
  ]) {
    await page.getByLabel('Admin token').fill(token);
    await getByRole('button', 'Open').click();
    await page.getByText(expectedText).waitFor();
  }

  const unauthenticatedProxy = withAdmin(await new Project({ stubs: [{ reply: 'stubbed' }] }).serve());
  const otherPage = await (await browser).newPage();
  onTestFinished(() => otherPage.close());
  await otherPage.goto((await startUpstream(() => 'another site')).url);
  const outcomes = await otherPage.evaluate(async (url) => {
    await fetch(`${url}/__wsrec/stubs`, { method: 'POST', mode: 'no-cors', body: '{"reply": "planted"}' });
    const journal = await fetch(`${url}/__wsrec/requests`).then(
      () => 'read',
      () => 'refused',
    );
    return [journal, await (await fetch(url, { method: 'PUT', headers: { 'x-a': '1' } })).text()];
  }, unauthenticatedProxy.url);
  expect(outcomes).toEqual(['refused', 'stubbed']);
});

test('passes an accessibility check on every page, in the light and dark color schemes', async () => {
  const wsrec = await serveRecordings();
  for (const [path, request] of [['/cart'], ['/orders', createOrder('first')], ['/orders', createOrder('second')]])
    await wsrec.send(path, request);
  const { page, getByRole, rows } = await openDashboard(wsrec, '/', { bypassCSP: true });
  await rows.first().click();
  await page.evaluate(axe.source);
  const backgrounds = new Set();
  for (const [name, expectedText] of Object.entries({
    Traffic: 'Nearest recording',
    Recordings: '2 recordings',
    Services: 'outage',
    Playground: 'Ctrl+Enter',
  })) {
    await getByRole('link', name).press('Enter');
    await page.getByText(expectedText).first().waitFor();
    for (const colorScheme of ['light', 'dark']) {
      await page.emulateMedia({ colorScheme });
      backgrounds.add(await page.evaluate('getComputedStyle(document.body).backgroundColor'));
      const { violations } = await page.evaluate('axe.run()');
      expect
        .soft(
          violations.map(({ id, nodes }) => `${id}: ${nodes[0].html} ${nodes[0].failureSummary}`),
          `${name}, ${colorScheme}`,
        )
        .toEqual([]);
    }
  }
  expect(backgrounds.size).toBe(2);
});
