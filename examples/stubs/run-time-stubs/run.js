import { start } from 'wsrec';
import { checkResult, createHttpClient, startService, enterTemporaryCopy } from '../support.js';

enterTemporaryCopy(import.meta.url);
process.env.BIKES_URL = await startService((request, response) => response.end('the real service'));
const wsrec = await start({ config: 'wsrec.yaml', mode: 'SERVE_TRANSPARENT' });
const sendRequest = createHttpClient(wsrec.url);
const sendAdminRequest = createHttpClient(`${wsrec.url}/__wsrec`);

// A stub names only what matters. The request may have more fields, headers and members.
const creation = await sendAdminRequest('POST /stubs', [
  {
    id: 'unlock',
    when: { method: 'POST', path: '/unlock', 'query:dock': '9', body: { includes: { bike: { kind: 'cargo' } } } },
    reply: { status: 409, json: { reason: 'jammed' } },
  },
  { id: 'voucher', when: { path: '/top-up', 'form:voucher': 'SPRING' }, reply: { json: { minutes: 30 } } },
  { id: 'rider', when: { 'header:x-rider': 'r-41' }, reply: { status: 402, json: { reason: 'unpaid' } } },
]);
checkResult('three stubs are added', creation.status, 201);

const unlockBike = (kind) => sendRequest('POST /unlock?dock=9&lang=en', { bike: { kind, number: 310 }, helmet: true });
const sendAsRider = (line) => sendRequest(line, undefined, { 'x-rider': 'r-41' });
checkResult('a part of the query and of the JSON', (await unlockBike('cargo')).json, { reason: 'jammed' });
checkResult(
  'a part of a form',
  (await sendRequest('POST /top-up', new URLSearchParams('voucher=SPRING&via=app'))).json,
  {
    minutes: 30,
  },
);
checkResult('a header, on any path', (await sendAsRider('GET /trips')).status, 402);
checkResult('other requests are forwarded', (await unlockBike('tandem')).text, 'the real service');

const listStubIds = async (query = '') =>
  (await sendAdminRequest(`GET /stubs?${query}`)).json.map(({ id }) => id).sort();
const riderQuery = new URLSearchParams({ when: JSON.stringify({ 'header:x-rider': 'r-41' }) });
checkResult('the list', await listStubIds(), ['rider', 'unlock', 'voucher']);
checkResult('a search by path', await listStubIds('path=/unlock'), ['unlock']);
checkResult('a search by condition', await listStubIds(riderQuery), ['rider']);

await sendAdminRequest(`DELETE /stubs?${riderQuery}`);
checkResult('deleted by condition', (await sendAsRider('GET /trips')).text, 'the real service');
await sendAdminRequest('DELETE /stubs/unlock');
checkResult('deleted by id', await listStubIds(), ['voucher']);

await wsrec.close();
