// Records one operation, patches its response, generates another from the description, and detects drift.
import { start } from 'wsrec';
import { checkResult, createHttpClient, runWsrec, startService, enterTemporaryCopy } from '../support.js';

enterTemporaryCopy(import.meta.url);

// The real service returns one sailing's seats as a string, which its description doesn't allow.
const upstream = await startService((request, response) => {
  const id = Number(/\d+/.exec(request.url.replace('/v1', '')));
  response.setHeader('content-type', 'application/json');
  response.end(JSON.stringify({ id, to: 'Arran', seats: id === 7 ? 40 : 'plenty' }));
});

const recorder = await start({ mode: 'RECORD', upstream, config: 'wsrec.yaml', quiet: true });
await createHttpClient(recorder.url)('GET /v1/sailings/7?sentAt=1');
await createHttpClient(recorder.url)('GET /v1/sailings/8?sentAt=2');
await recorder.close();

const wsrec = await start({ mode: 'SERVE', config: 'wsrec.yaml', quiet: true });
const sendRequest = createHttpClient(wsrec.url);

checkResult('a recording takes precedence', (await sendRequest('GET /v1/sailings/7?sentAt=3')).json, {
  id: 7,
  to: 'Arran',
  seats: 40,
});
const soldOut = await sendRequest('GET /v1/sailings/7?sentAt=4', undefined, { 'x-case': 'sold-out' });
checkResult('a patch changes one field of it', soldOut.json, { id: 7, to: 'Arran', seats: 0 });
checkResult('a recorded operation still misses', (await sendRequest('GET /v1/sailings/9')).status, 501);

const booking = { sailing: 7, seats: 2 };
checkResult(
  'other operations are generated from the description',
  (await sendRequest('POST /v1/bookings', booking)).json.reference,
  /^[A-Z]{3}-\d{4}$/,
);
const conflict = await sendRequest('POST /v1/bookings', booking, { prefer: 'code=409' });
checkResult(
  'Prefer picks another response',
  [conflict.status, conflict.json],
  [409, { message: 'The ferry is full.' }],
);
const rejection = await sendRequest('POST /v1/bookings', { sailing: 7, seats: 0 });
checkResult('a bad request is rejected', `${rejection.status} ${rejection.text}`, /^400 .*\$\.seats must be >= 1/);
await wsrec.close();

const report = await runWsrec('check').catch((error) => error.stdout);
checkResult('wsrec check finds the drift', report, /\.json: .*getSailing.* \$\.seats must be integer/);
