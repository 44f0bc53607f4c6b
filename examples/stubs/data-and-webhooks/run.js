import { EventEmitter, once } from 'node:events';
import { json } from 'node:stream/consumers';
import Database from 'better-sqlite3';
import writeExcelFile from 'write-excel-file/node';
import { start } from 'wsrec';
import { checkResult, createHttpClient, repeatCall, startService, enterTemporaryCopy } from '../support.js';

enterTemporaryCopy(import.meta.url);
new Database('market.db')
  .exec("CREATE TABLE stalls (number, sells); INSERT INTO stalls VALUES (1, 'honey'), (2, 'bread')")
  .close();
await writeExcelFile([['Prices this week'], ['crop', 'cents'], ['pears', 240]]).toFile('prices.xlsx');

// The market's office issues a licence, and receives the webhooks.
const office = new EventEmitter();
process.env.OFFICE_URL = await startService(async (request, response) => {
  const { method, url, headers } = request;
  office.emit('call', { line: `${method} ${url}`, market: headers['x-market'], body: await json(request) });
  response.end('{ "licence": { "number": "L-906" } }');
});

const wsrec = await start({ config: 'wsrec.yaml' });
const sendRequest = createHttpClient(wsrec.url);
const sendAdminRequest = createHttpClient(`${wsrec.url}/__wsrec`);

const about = (await sendRequest('GET /about')).json;
checkResult('a literal', about.market, 'Old Granary');
checkResult('a generated value stays', (await sendRequest('GET /about')).json.batch, about.batch);
checkResult('from an HTTP call', about.licence, 'L-906');
checkResult('from CSV and XML', [about.secondCrop, about.coldDepot], ['plums', 'West']);
checkResult("a regex's second match", about.closes, '13:00');
checkResult('from SQL', about.stalls, 2);
checkResult('a default', about.motto, 'none yet');
checkResult('the client gets a secret', about.doorCode, 'gate-4471');
checkResult(
  'whether it is in the journal',
  (await sendAdminRequest('GET /requests')).text.includes('gate-4471'),
  false,
);

checkResult('rows of CSV, in a loop', await repeatCall(3, async () => (await sendRequest('GET /growers/next')).text), [
  '40 crates of pears; late',
  '25 crates of plums',
  '40 crates of pears; late',
]);
checkResult('a row of a workbook', (await sendRequest('GET /prices/next')).json, { crop: 'pears', cents: 240 });
checkResult('a row of a query', (await sendRequest('GET /stalls/next')).json, { number: 1, sells: 'honey' });
const badges = await repeatCall(2, async () => (await sendRequest('GET /visitors/next')).json.badge);
checkResult('generated rows differ', new Set(badges).size, 2);

const postBasket = async (body) =>
  (await sendRequest('POST /baskets/large?kilos=8', body, { 'accept-language': 'en-GB', cookie: 'member=1' })).text;
checkResult('every condition matches', await postBasket(), "a member's basket");
checkResult('the body is not empty', await postBasket('leeks'), 'an ordinary basket');
checkResult('base64', [...(await sendRequest('GET /stamp')).bytes], [0, 1, 2, 255]);
checkResult('gzipped base64', (await sendRequest('GET /rules')).text, 'No dogs.');

const [[deliveryWebhook]] = await Promise.all([
  once(office, 'call'),
  sendRequest('POST /deliveries', { crop: 'quinces' }),
]);
checkResult('a webhook', deliveryWebhook, {
  line: 'PUT /arrived/D1',
  market: 'Old Granary',
  body: { crop: 'quinces' },
});
checkResult('a value from an earlier call', (await sendRequest('GET /deliveries/latest')).text, 'quinces');

await sendRequest('POST /recalls', { lot: 1 }); // sends nothing
const [[recallWebhook]] = await Promise.all([
  once(office, 'call'),
  sendAdminRequest('POST /stubs/recall/webhooks', { lot: 58 }),
]);
checkResult('a manual webhook', [recallWebhook.line, recallWebhook.body], ['POST /recalled', { lot: 58 }]);

await wsrec.close();
