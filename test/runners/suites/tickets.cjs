// A Vitest or Jest suite whose only reference to wsrec is WSREC_URL.
/* global afterAll, afterEach, beforeAll, beforeEach, describe, expect, test */
const { randomUUID } = require('node:crypto');
const { once } = require('node:events');
const { appendFileSync } = require('node:fs');
const { createServer, get } = require('node:http');
const { basename } = require('node:path');
const { text } = require('node:stream/consumers');

const url = process.env.API ?? process.env.WSREC_URL;
const client = require('axios').create({ baseURL: url, responseType: 'text' });
const fetchText = async (path, method) => (await fetch(url + path, { method })).text();
const logValue = (name, value) => appendFileSync(process.env.VALUE_LOG, `${basename(__filename)} ${name}=${value}\n`);
const logTicket = async (name) => logValue(name, await fetchText('/ticket'));

const bucket = `bucket-${randomUUID()}`;
const app = createServer(async (_, response) => response.end(await fetchText('/ticket')));
const fetchFromApp = async () => (await fetch(`http://127.0.0.1:${app.address().port}`)).text();
let id;

beforeAll(async () => {
  id = await fetchText(`/buckets/${bucket}`, 'PUT');
  await once(app.listen(0, '127.0.0.1'), 'listening');
});
afterAll(() => {
  app.close().closeAllConnections();
  return logTicket('afterAll');
});

test('fetch', () => logTicket('fetch'));
test('axios', async () => logValue('axios', (await client.get('/ticket')).data));
test('node:http', async () => logValue('node:http', await text((await once(get(`${url}/ticket`), 'response'))[0])));
test('through the application', async () => logValue('application', await fetchFromApp()));
test('picked: a reply has the name that the set-up made up', async () => {
  expect(await fetchText(`/buckets/${id}`)).toBe(bucket);
});

test('twin', () => logTicket('first twin'));
test('twin', () => logTicket('second twin'));
test('picked: ../a/b > ü 日本\n', () => logTicket('odd title'));
test(`${'long '.repeat(60)}one`, () => logTicket('long one'));
test(`${'long '.repeat(60)}picked`, () => logTicket('long two'));

for (const name of ['first', 'picked']) {
  describe(`${name} block`, () => {
    beforeAll(() => logTicket(`${name} beforeAll`));
    beforeEach(() => logTicket(`${name} beforeEach`));
    afterEach(() => logTicket(`${name} afterEach`));
    afterAll(() => logTicket(`${name} afterAll`));
    test('inner', () => logTicket(`${name} inner`));
  });
}

for (const name of ['one', 'two', 'picked']) {
  test.concurrent(`concurrent ${name}`, async () => {
    await logTicket(`concurrent ${name}`);
    logValue(`concurrent ${name} axios`, (await client.get('/ticket')).data);
    logValue(`concurrent ${name} application`, await fetchFromApp());
  });
}
