// A small service with a JSON side and a SOAP side, to try wsrec on.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';

const PRICES = new Map([
  ['IBM', 142.5],
  ['SAP', 188.25],
]);
const RATES = new Map([
  ['USD', 1],
  ['EUR', 0.92],
]);
const WSDL = readFileSync(new URL('quotes.wsdl', import.meta.url), 'utf8');

const createJsonResponse = (status, value) => [status, 'application/json', JSON.stringify(value)];
const createSoapResponse = (status, content) => [
  status,
  'text/xml; charset=utf-8',
  `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>${content}</s:Body></s:Envelope>`,
];

function handleRequest({ method, url, headers }, body) {
  if (url === '/soap?wsdl') return [200, 'text/xml', WSDL.replace('http://localhost', `http://${headers.host}`)];
  if (url === '/soap') {
    const getField = (name) => new RegExp(`<(?:\\w+:)?${name}>(\\w+)<`).exec(body)?.[1];
    const price = PRICES.get(getField('symbol')) * RATES.get(getField('currency'));
    if (!price)
      return createSoapResponse(
        500,
        '<s:Fault><faultcode>s:Client</faultcode><faultstring>No such quote</faultstring></s:Fault>',
      );
    return createSoapResponse(
      200,
      `<GetQuoteResponse xmlns="urn:example:quotes"><price>${price.toFixed(2)}</price></GetQuoteResponse>`,
    );
  }
  if (method === 'POST' && url === '/orders') {
    if (!headers.authorization) return createJsonResponse(401, { error: 'Send a token' });
    const { symbol, quantity } = JSON.parse(body);
    return createJsonResponse(201, { id: 7, symbol, total: PRICES.get(symbol) * quantity });
  }
  const symbol = url.replace('/quotes/', '');
  return PRICES.has(symbol)
    ? createJsonResponse(200, { symbol, price: PRICES.get(symbol) })
    : createJsonResponse(404, { error: 'Not found' });
}

export async function startQuoteService(port = 0) {
  const server = createServer(async (request, response) => {
    try {
      const [status, type, body] = handleRequest(request, await text(request));
      response.writeHead(status, { 'Content-Type': type }).end(body);
    } catch {
      response.writeHead(400).end();
    }
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    close: () => new Promise((resolve) => server.close(resolve).closeAllConnections()),
  };
}
