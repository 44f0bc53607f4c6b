import { readdirSync, readFileSync } from 'node:fs';
import { DOMParser } from '@xmldom/xmldom';
import { WSRecorder } from 'wsrec';
import { checkResult, runWsrec, enterTemporaryCopy } from '../support.js';

enterTemporaryCopy(import.meta.url);

const options = {
  requestMsgName: '//ask/*',
  replyEnvelopeBody: '//answer/*',
  messages: { postage: ['//zone/text()', '//grams/text()'] },
  outputDir: 'recordings',
  outputFilename: '{0}.calls',
  prettyPrint: true,
};
const createRequest = (zone, note = '') =>
  `<ask><postage><zone>${zone}</zone><grams>500</grams><note>${note}</note></postage></ask>`;

// The "real" service. Its price goes up with each call, which shows where a response came from.
let price = 100;
const getPostage = () => `<answer><cents>${++price}</cents></answer>`;

/** Makes one call in a mode, as a separate test run would. Returns the price, or the exception's name. */
async function callInMode(mode, request, fn = getPostage) {
  const recorder = new WSRecorder({ ...options, mode });
  try {
    const response = await recorder.decorator(fn)(request);
    return Number(response.match(/\d+/));
  } catch (error) {
    return error.name;
  } finally {
    await recorder.close();
  }
}

const { RECORD, OVERRIDE, SERVE, TRANSPARENT, SERVE_TRANSPARENT, SERVE_RECORD } = WSRecorder.Mode;
checkResult('RECORD calls and saves', await callInMode(RECORD, createRequest('inland')), 101);
checkResult('RECORD calls again', await callInMode(RECORD, createRequest('inland')), 102);
checkResult('SERVE has the first response', await callInMode(SERVE, createRequest('inland')), 101);
checkResult('only the XPaths count', await callInMode(SERVE, createRequest('inland', 'fragile')), 101);
checkResult('OVERRIDE calls', await callInMode(OVERRIDE, createRequest('inland')), 103);
checkResult('and replaces the recording', await callInMode(SERVE, createRequest('inland')), 103);
checkResult('TRANSPARENT only calls', await callInMode(TRANSPARENT, createRequest('inland')), 104);
checkResult('SERVE_TRANSPARENT replays', await callInMode(SERVE_TRANSPARENT, createRequest('inland')), 103);
checkResult('or else calls', await callInMode(SERVE_TRANSPARENT, createRequest('islands')), 105);
checkResult('and saves nothing', await callInMode(SERVE, createRequest('islands')), 'NotRecordedException');
checkResult('SERVE_RECORD calls for what is new', await callInMode(SERVE_RECORD, createRequest('islands')), 106);
checkResult('and then replays it', await callInMode(SERVE_RECORD, createRequest('islands')), 106);
checkResult(
  'a response with no body',
  await callInMode(RECORD, createRequest('abroad'), () => '<answer/>'),
  'ConfigurationException',
);

// A function may have a mode of its own, and a request may be an XML element.
const recorder = new WSRecorder(options);
const element = new DOMParser().parseFromString(createRequest('inland'), 'text/xml').documentElement;
checkResult('an element, under its own mode', await recorder.decorator(getPostage, SERVE)(element), /103/);
await recorder.close();

let errorName;
try {
  new WSRecorder({ ...options, requestMsgName: '//ask[' });
} catch (error) {
  errorName = error.name;
}
checkResult('an invalid XPath is rejected immediately', errorName, 'ConfigurationException');

checkResult(
  'a directory for each message',
  readdirSync('recordings').filter((name) => !name.startsWith('.')),
  ['postage.calls'],
);
checkResult('the decision tree', await runWsrec('tree'), /zone.*inland.*grams.*islands/s);
await runWsrec('export', '--format', 'xslt', '--out', 'samples');
checkResult(
  'the same as XSLT',
  readFileSync('samples/postage.output', 'utf8'),
  /xsl:choose.*inland.*103.*islands.*106/s,
);
