// The benchmark's requests and responses: POSTs of about 400 bytes to one URL, which differ only in the body.
import { once } from 'node:events';
import { Agent, createServer, request } from 'node:http';
import { text } from 'node:stream/consumers';

/** In `template`, `#` is the request number and `~` is whitespace that differs in every request. */
export const JSON_WORKLOAD = {
  contentType: 'application/json',
  template:
    '{~"customer":{"id":"customer-#","name":"Example Trading Ltd","tier":"gold"},"currency":"EUR","express":false,' +
    '"items":[{"sku":"A-1001","quantity":2,"price":1995},{"sku":"B-2002","quantity":1,"price":4950}],' +
    '"address":{"street":"12 Harbour Road","city":"Rotterdam","country":"NL"},"note":"Leave it with the front desk if nobody is in"}',
  formatResponse: (id) =>
    JSON.stringify({
      id,
      lines: Array.from({ length: 14 }, (_, index) => ({
        line: index,
        sku: `A-${1000 + index}`,
        status: 'confirmed',
        warehouse: 'north-1',
      })),
    }),
};

/** Hashes `number` to the eight hex digits that replace `@` in a template. load.lua uses the same hash. */
const toHexId = (number) => (((number + 1) * 2654435761) % 2 ** 32).toString(16).padStart(8, '0');

/** Returns a JSON workload in which each request contains one UUID, which the response echoes. */
function createUuidWorkload(uuidTemplate) {
  return {
    contentType: JSON_WORKLOAD.contentType,
    template: JSON_WORKLOAD.template.replace('"currency"', `"reference":"order-${uuidTemplate}","currency"`),
    getUuid: (number) => uuidTemplate.replaceAll('@', toHexId(number)),
    formatResponse: (id, uuid) => JSON_WORKLOAD.formatResponse(id).replace('{', `{"reference":"order-${uuid}",`),
  };
}

/** Requests with generated values. `replayWorkload` has the same requests with other UUIDs, as a later run would. */
export const GENERATED_WORKLOAD = {
  ...createUuidWorkload('@-4a5b-4c6d-8e7f-0a1b@'),
  replayWorkload: createUuidWorkload('@-91d0-4e22-b3c4-@5d6e'),
};

const wrapInEnvelope = (body) =>
  `<soap:Envelope xmlns:soap="http://schemas.xmlsoap.org/soap/envelope/"><soap:Body>${body}</soap:Body></soap:Envelope>`;

export const SOAP_WORKLOAD = {
  contentType: 'text/xml; charset=utf-8',
  template: wrapInEnvelope(
    '~<q:GetQuote xmlns:q="urn:example:quotes"><q:symbol>customer-#</q:symbol><q:currency>EUR</q:currency><q:market>Euronext</q:market>' +
      '<q:depth>5</q:depth><q:client kind="desk">Example Trading Ltd</q:client><q:note>Delayed prices will do</q:note></q:GetQuote>',
  ),
  formatResponse: (id) =>
    wrapInEnvelope(
      `<Quotes id="${id}">${'<quote><price>142.50</price><size>100</size><side>bid</side></quote>'.repeat(13)}</Quotes>`,
    ),
};

export const buildRequestBody = ({ template }, number, whitespace = ' '.repeat(14)) =>
  template
    .replace('#', number)
    .replace('~', whitespace)
    .replaceAll('@', () => toHexId(number));

export const buildResponseBody = (workload, number) =>
  workload.formatResponse(`customer-${number}.`, workload.getUuid?.(number));

/**
 * Returns `count` stubs, one per path, with the same responses as the recordings. If `isTemplated`, each response
 * computes three of its values from the request.
 */
export function createStubs(count, isTemplated) {
  return Array.from({ length: count }, (_, number) => {
    const json = JSON.parse(buildResponseBody(JSON_WORKLOAD, number));
    if (isTemplated) {
      json.id = '{{request.json.customer.id}}.';
      json.lines[0].sku = 'A-{{multiply request.json.items.[0].quantity 500}}';
      json.lines[1].sku = "{{select '$.items[0].sku'}}";
    }
    return { when: { method: 'POST', path: `/orders/${number}` }, reply: { json } };
  });
}

function detectWorkload(requestBody) {
  if (requestBody.startsWith('<')) return SOAP_WORKLOAD;
  return requestBody.includes('"reference"') ? GENERATED_WORKLOAD : JSON_WORKLOAD;
}

export async function startUpstream() {
  const server = createServer(async (incoming, response) => {
    const requestBody = await text(incoming);
    const workload = detectWorkload(requestBody);
    const body = buildResponseBody(workload, Number(/customer-(\d+)/.exec(requestBody)?.[1]));
    response.writeHead(200, { 'Content-Type': workload.contentType, 'Content-Length': body.length }).end(body);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { url: `http://127.0.0.1:${server.address().port}`, close: () => server.close().closeAllConnections() };
}

const agent = new Agent({ keepAlive: true, timeout: 1000 });

export async function sendPost(url, contentType, body) {
  const outgoing = request(url, { method: 'POST', agent, headers: { 'Content-Type': contentType } });
  const [response] = await once(outgoing.end(body), 'response');
  return { status: response.statusCode, text: await text(response) };
}

/** Sends request `number` of `workload` to `url`. */
export const sendRequest = (url, workload, number, whitespace) =>
  sendPost(url, workload.contentType, buildRequestBody(workload, number, whitespace));

/** Sends the first `count` requests of `workload` once each, and throws on an unexpected response. */
export async function sendAllRequests(url, workload, count, concurrency = 8) {
  let nextNumber = 0;
  const runClient = async () => {
    while (nextNumber < count) {
      const number = nextNumber++;
      const response = await sendRequest(`${url}/orders`, workload, number);
      if (response.text !== buildResponseBody(workload, number))
        throw new Error(`Unexpected response to request ${number}: ${response.status} ${response.text.slice(0, 300)}`);
    }
  };
  await Promise.all(Array.from({ length: concurrency }, runClient));
}
