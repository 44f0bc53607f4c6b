import { writeFileSync } from 'node:fs';
import { start } from 'wsrec';
import { checkResult, createHttpClient, enterTemporaryCopy } from '../support.js';

enterTemporaryCopy(import.meta.url);
const wsrec = await start({ config: 'wsrec.yaml' });
const sendRequest = createHttpClient(wsrec.url);

const SOAP_11 = 'http://schemas.xmlsoap.org/soap/envelope/';
const SOAP_12 = 'http://www.w3.org/2003/05/soap-envelope';
const sendSoap = (body, version = SOAP_11) =>
  sendRequest('POST /ferries', `<s:Envelope xmlns:s="${version}"><s:Body>${body}</s:Body></s:Envelope>`, {
    'content-type': version === SOAP_11 ? 'text/xml' : 'application/soap+xml',
  });
const getTimetable = (pier, season) =>
  sendSoap(`<GetTimetable xmlns="urn:example:ferries">
    <pier>${pier}</pier><travel><season>${season}</season></travel>
  </GetTimetable>`);
const parseDepartures = (response) => response.text.match(/\d\d:\d\d/g);

checkResult('two values choose the file', parseDepartures(await getTimetable('north', 'summer')), ['06:15', '21:45']);
checkResult('another value, another file', parseDepartures(await getTimetable('north', 'winter')), ['11:30']);
checkResult('the operation alone chooses it', (await sendSoap('<ListPiers/>')).text, /Envelope.*<pier>south/s);
checkResult(
  'a SOAP 1.2 request gets a SOAP 1.2 response',
  (await sendSoap('<ListPiers/>', SOAP_12)).headers['content-type'],
  /soap\+xml/,
);

const missingFileResponse = await getTimetable('south', 'summer');
checkResult('a file that is missing', missingFileResponse.status, 500);
checkResult('the error names it', missingFileResponse.text, /GetTimetable-south-summer\.xml/);

writeFileSync('replies/GetTimetable-south-summer.xml', '<Timetable><departs>09:05</departs></Timetable>');
checkResult('a new file needs no restart', parseDepartures(await getTimetable('south', 'summer')), ['09:05']);

await wsrec.close();
