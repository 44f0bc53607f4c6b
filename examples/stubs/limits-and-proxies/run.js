import { start } from 'wsrec';
import { checkResult, createHttpClient, repeatCall, startService, hasWaited, enterTemporaryCopy } from '../support.js';

enterTemporaryCopy(import.meta.url);
process.env.REVIEWS_URL = await startService((request, response) => {
  if (request.url.startsWith('/reviews/latest')) response.writeHead(302, { location: '/reviews/88' }).end();
  else response.end(`${request.url} for ${request.headers['x-cinema']}`);
});
const wsrec = await start({ config: 'wsrec.yaml' });
const sendRequest = createHttpClient(wsrec.url);
const getStatus = async (...request) => (await sendRequest(...request)).status;

checkResult('a regex path', [await getStatus('GET /seats/F12'), await getStatus('GET /seats/aisle')], [200, 501]);
checkResult('another method misses', await getStatus('DELETE /seats/F12'), 501);
checkResult('priority', (await sendRequest('GET /seats/A1')).text, 'kept for the usher');

const getPoster = (file, kiosk) =>
  getStatus(`GET /films/31/posters/${file}?size=wide`, undefined, { 'x-kiosk': kiosk });
checkResult('parameters, query and header match', await getPoster('front.webp', 'foyer-1'), 200);
checkResult(
  "one of them doesn't",
  [await getPoster('front.gif', 'foyer-1'), await getPoster('front.webp', 'roof')],
  [501, 501],
);

const bookSeats = (code) => getStatus('POST /bookings', { screen: 2, code, seats: 3 });
checkResult('a regex in JSON', [await bookSeats('BK0042'), await bookSeats('none')], [201, 501]);
const cancellation = await sendRequest('POST /bookings', 'cancel BK0042');
checkResult('a regex on text, and a delay', [cancellation.status, hasWaited(cancellation, 40)], [202, true]);

checkResult('a limit, then the next stub', await repeatCall(3, () => getStatus('POST /tickets')), [201, 201, 409]);
checkResult('a limit, then a miss', await repeatCall(2, () => getStatus('GET /free-popcorn')), [200, 501]);

checkResult('a proxy passes a redirect on', await getStatus('GET /reviews/latest'), 302);
checkResult(
  'or follows it, with its own header',
  (await sendRequest('GET /reviews/latest?follow')).text,
  '/reviews/88 for harbour',
);

checkResult('the dashboard', (await sendRequest('GET /__wsrec/')).headers['content-type'], /text\/html/);

await wsrec.close();
