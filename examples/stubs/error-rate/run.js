import { readFileSync } from 'node:fs';
import { start } from 'wsrec';
import { checkResult, createHttpClient, repeatCall, hasWaited, enterTemporaryCopy } from '../support.js';

enterTemporaryCopy(import.meta.url);
const wsrec = await start({ config: 'wsrec.yaml' });
const sendRequest = createHttpClient(wsrec.url);

const readMeter = () => repeatCall(40, () => sendRequest('GET /plant/meters/water?unit=litres'));
const formatOutcomes = (responses) => responses.map(({ status }) => (status === 200 ? '.' : 'x')).join('');

const responses = await readMeter();
checkResult('about one call in four fails', formatOutcomes(responses), /^\.*(x\.*){4,16}$/);
checkResult('a failure', responses.find(({ status }) => status === 503).json, { error: 'The meter is offline.' });
checkResult('a success', responses.find(({ status }) => status === 200).json, { reading: 418, unit: 'litres' });
await wsrec.reset();
checkResult('the seed repeats them', formatOutcomes(await readMeter()), formatOutcomes(responses));

const firmware = await sendRequest('GET /plant/firmware/v3');
checkResult('a binary file, by a regex path', firmware.bytes, readFileSync('content/firmware.bin'));
checkResult('after a delay', hasWaited(firmware, 40), true);

const note = await sendRequest('PUT /plant/notes?answer=202', 'valve 4 drips', { 'x-shift': 'night' });
checkResult(
  'status, header and body from the request',
  [note.status, note.headers['x-shift'], note.text],
  [202, 'night', 'Noted: valve 4 drips'],
);
checkResult('another method falls to the last rule', (await sendRequest('DELETE /plant/notes')).status, 404);
checkResult(
  'as does any depth',
  (await sendRequest('GET /plant/hall/2/roof')).text,
  'The plant has no /plant/hall/2/roof',
);
checkResult('outside the base path is a miss', (await sendRequest('GET /office')).status, 501);

await wsrec.close();
