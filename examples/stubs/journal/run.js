import { setTimeout as sleep } from 'node:timers/promises';
import { start } from 'wsrec';
import { checkResult, createHttpClient, hasWaited, enterTemporaryCopy } from '../support.js';

enterTemporaryCopy(import.meta.url);
const wsrec = await start({ config: 'wsrec.yaml' });
const sendRequest = createHttpClient(wsrec.url);
const sendAdminRequest = createHttpClient(`${wsrec.url}/__wsrec`);

const setHeat = (degrees, extraFields, headers) =>
  sendRequest('PUT /rooms/12', { heat: { mode: 'day', degrees }, ...extraFields }, headers);
const response = await setHeat(21);
checkResult(
  'a response from parts of the request',
  [response.text, response.headers['x-trace']],
  ['PUT set room 12 to 21', 'room-12'],
);
checkResult(
  'it names its stub',
  [response.headers['x-wsrec-stub'], response.headers['x-wsrec-stub-title']],
  ['set-heat', "Set a room's temperature"],
);
checkResult('one of the delays', hasWaited(response, 10), true);
checkResult(
  'anyOf',
  [(await setHeat(30)).status, (await setHeat(30, {}, { 'x-role': 'caretaker' })).status],
  [501, 200],
);
const miss = await setHeat(21, { window: 'open' });
checkResult('not', miss.status, 501);
checkResult('a miss names the nearest stub', miss.text, /set-heat/);

const boiler = await sendRequest('GET /boiler');
checkResult('a stub that is only a delay', [boiler.text, hasWaited(boiler, 40)], ['warm', true]);

// Among runtime stubs, the newest takes precedence.
const addStub = async (stub) => (await sendAdminRequest('POST /stubs', { when: { path: '/fan' }, ...stub })).json.id;
const id = await addStub({ reply: 'slow' });
await addStub({ reply: 'fast' });
checkResult('the newest stub wins', (await sendRequest('GET /fan')).text, 'fast');
await addStub({ reply: 'off', ttl: '50ms' });
await sleep(80);
checkResult('a stub expires after its ttl', (await sendRequest('GET /fan')).text, 'fast');
await sendAdminRequest(`PUT /stubs/${id}`, { when: { path: '/vent' }, reply: 'shut' });
checkResult('a stub is replaced', (await sendRequest('GET /vent')).text, 'shut');

const queryJournal = async (query) => (await sendAdminRequest(`GET /requests?${new URLSearchParams(query)}`)).json;
const calls = await queryJournal({ stub: 'set-heat' });
checkResult(
  "one stub's calls",
  calls.map(({ request }) => request.json.heat.degrees),
  [21, 30],
);
checkResult('each has its time', calls[0].time, /^\d{4}-\d\d-\d\dT/);
const hotCalls = await queryJournal({ stub: 'set-heat', when: JSON.stringify({ '$.heat.degrees': { moreThan: 25 } }) });
checkResult(
  'filtered by a condition',
  hotCalls.map(({ response }) => response.body),
  ['PUT set room 12 to 30'],
);
checkResult('the misses', (await queryJournal({ result: 'miss' })).length, 2);

// With `count`, the query blocks until that many requests have arrived.
const [boilerCalls] = await Promise.all([queryJournal({ path: '/boiler', count: 2 }), sendRequest('GET /boiler')]);
checkResult('waiting for a call', boilerCalls.length, 2);

await wsrec.close();
