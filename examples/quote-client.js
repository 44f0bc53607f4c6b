// A client of the quote service. All that it knows of wsrec is the base URL in WSREC_URL.
const baseUrl = process.env.WSREC_URL;

async function sendRequest(label, path, init) {
  const response = await fetch(baseUrl + path, init);
  const body = await response.text();
  const summary = response.ok ? (/<price>.*<\/price>/.exec(body)?.[0] ?? body) : '';
  console.log(`${label}: ${response.status} ${response.headers.get('x-wsrec-result')} ${summary}`.trimEnd());
}

const placeOrder = (extraFields) =>
  sendRequest('JSON order', '/orders', {
    method: 'POST',
    headers: { 'Content-Type': 'application/json', Authorization: `Bearer ${process.env.API_TOKEN}` },
    body: JSON.stringify({ symbol: 'IBM', quantity: 10, ...extraFields }),
  });

if (process.argv.includes('--with-request-id')) await placeOrder({ requestId: 'r-2041' });
else {
  await sendRequest('JSON quote', '/quotes/IBM');
  await placeOrder();
  await sendRequest('SOAP quote', '/soap', {
    method: 'POST',
    headers: { 'Content-Type': 'text/xml', SOAPAction: '"GetQuote"' },
    body:
      '<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>' +
      '<GetQuote xmlns="urn:example:quotes"><symbol>IBM</symbol><currency>EUR</currency></GetQuote>' +
      '</s:Body></s:Envelope>',
  });
}
