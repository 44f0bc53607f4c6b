import soap from 'soap';
import { start } from 'wsrec';
import { checkResult, createHttpClient, repeatCall, hasWaited, enterTemporaryCopy } from '../support.js';

enterTemporaryCopy(import.meta.url);
const wsrec = await start({ config: 'wsrec.yaml' });
const sendRequest = createHttpClient(wsrec.url);
const sendAdminRequest = createHttpClient(`${wsrec.url}/__wsrec`);

checkResult('the list of services', (await sendAdminRequest('GET /services')).text, /^(?=.*Reserve)(?=.*\/parcels)/s);

// SOAP, with a client that is made from the WSDL that wsrec serves.
const lockers = await soap.createClientAsync(`${wsrec.url}/lockers?wsdl`);
const reserveLocker = async (size = 'small') => (await lockers.ReserveAsync({ size }))[0].door;
const defaultDoor = await reserveLocker();
checkResult('a default response from the WSDL', typeof defaultDoor, 'number');

// With `then: next`, an exhausted list falls through to the default.
await sendAdminRequest('POST /stubs', {
  id: 'doors',
  when: { operation: 'Reserve' },
  replies: [{ json: { door: 12 } }],
  then: 'next',
});
await sendAdminRequest('POST /stubs/doors/replies', { json: { door: 14 } });
checkResult('two queued responses, then the default', await repeatCall(3, () => reserveLocker('large')), [
  12,
  14,
  defaultDoor,
]);
const envelopes = (await sendAdminRequest('GET /requests?operation=Reserve')).json;
checkResult(
  'the envelopes received',
  envelopes.map(({ request }) => request.body.match(/small|large/)[0]),
  ['small', 'large', 'large', 'large'],
);

// REST. Responses that are appended to a file stub are queued before its own.
const trackParcel = async () => (await sendRequest('GET /parcels/p-1')).json.state;
await sendAdminRequest('POST /stubs/track/replies', [{ json: { state: 'lost' } }, { json: { state: 'found' } }]);
checkResult('a queue before the file', await repeatCall(3, trackParcel), ['lost', 'found', 'in transit']);

await sendAdminRequest('PUT /stubs/send/replies/3', { status: 507, body: '<full/>', delay: '40ms' });
const sendResponses = await repeatCall(4, () => sendRequest('POST /parcels', '<parcel/>'));
checkResult(
  'a response for the third call alone',
  sendResponses.map(({ status }) => status),
  [201, 201, 507, 201],
);
checkResult('with a delay', hasWaited(sendResponses[2], 40), true);

await sendRequest('PUT /parcels/p-7?notify=sms', { floor: 2 });
await sendRequest('DELETE /parcels/p-8');
const changes = (await sendAdminRequest('GET /requests?stub=change')).json;
checkResult(
  'the ids and queries received',
  changes.map(({ target }) => target),
  ['/parcels/p-7?notify=sms', '/parcels/p-8'],
);
checkResult('a received body', changes[0].request.json, { floor: 2 });

await sendAdminRequest('POST /stubs/track/replies', { json: { state: 'lost' } });
await sendAdminRequest('POST /reset');
checkResult('a reset empties the journal', (await sendAdminRequest('GET /requests')).json, []);
checkResult('and the queues', await trackParcel(), 'in transit');

await wsrec.close();
