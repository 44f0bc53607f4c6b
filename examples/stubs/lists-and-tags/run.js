import { start } from 'wsrec';
import { checkResult, createHttpClient, repeatCall, enterTemporaryCopy } from '../support.js';

enterTemporaryCopy(import.meta.url);
const wsrec = await start({ config: 'wsrec.yaml' });
const sendRequest = createHttpClient(wsrec.url);
const getFieldValues = (count, path, field) => repeatCall(count, async () => (await sendRequest(`GET ${path}`))[field]);

checkResult('a list that loops', await getFieldValues(3, '/lift/gate', 'text'), ['open', 'shut', 'open']);
checkResult('a list that ends', await getFieldValues(4, '/lift/board', 'status'), [200, 200, 429, 410]);
checkResult('rows keep their types', await getFieldValues(3, '/snow', 'json'), [
  { depth: 80 },
  { depth: 62.5 },
  { depth: 'not measured' },
]);

checkResult('responses while calm', await getFieldValues(2, '/lift/state', 'text'), ['running', 'running']);
checkResult('rows while calm', await getFieldValues(2, '/wind', 'json'), [3, 3]);
await sendRequest('PUT /__wsrec/tags', { tags: ['storm'] });
checkResult('responses in a storm', await getFieldValues(2, '/lift/state', 'text'), ['slowed', 'stopped']);
checkResult('rows in a storm', await getFieldValues(2, '/wind', 'json'), [48, 48]);

const passes = await repeatCall(2, async () => (await sendRequest('POST /passes')).json);
checkResult(
  'a counter',
  passes.map(({ number }) => number),
  [500, 501],
);
checkResult('its last number', (await sendRequest('GET /passes/last')).json, 501);
checkResult('Faker, with arguments', `${passes[0].code} ${passes[0].slopes.join()}`, /^[A-Z]{2}-\d{3} \w+,\w+$/);

const random = (await sendRequest('GET /random')).json;
checkResult('random numbers', `${random.whole} ${random.decimal}`, /^[1-6] -?[0-5](\.\d)?$/);
checkResult('random text', `${random.codes} ${random.id}`, /^[\da-f]{6} \w{4} (left|right) [\da-f-]{36}$/);

const clock = (await sendRequest('GET /clock')).json;
checkResult('hours until tomorrow', Math.round((clock.tomorrow - clock.seconds) / 3600), 24);
checkResult('a time in a pattern', clock.earlier, /^\d\d\.\d\d\.\d{4} \d\d:\d\d$/);

const form = new FormData();
form.set('size', '43');
const mirror = await sendRequest('POST /mirror/boots?status=203', form);
checkResult('the request', mirror.json, {
  line: 'POST /mirror/boots?status=203',
  from: '127.0.0.1',
  segment: 'boots',
  size: '43',
});
checkResult('a status, and the environment', [mirror.status, mirror.headers['x-resort']], [203, 'High Saddle']);
checkResult(
  'escaping',
  (await sendRequest('POST /sign', { sign: { text: 'ice_&_<rocks>' } })).text,
  /ice &amp; &lt;rocks&gt;/,
);

await wsrec.close();
