// Clients that sign requests, use HTTP/2, specify their own cassette, or call another server.
/* global test */
const { connect } = require('node:http2');
const { text } = require('node:stream/consumers');
const { DynamoDB } = require('@aws-sdk/client-dynamodb');

const url = process.env.WSREC_URL;
const credentials = { accessKeyId: 'dummy', secretAccessKey: 'dummy' };
const dynamo = new DynamoDB({ endpoint: url, region: 'us-east-1', credentials, maxAttempts: 1 });

test('signs', () => dynamo.listTables({}).then(() => {}));
test('speaks HTTP/2', async () => {
  const session = connect(url);
  await text(session.request({ ':path': '/two' }));
  session.close();
});
test('names its own', async () => {
  await fetch(`${url}/own`, { headers: { 'X-Wsrec-Cassette': 'by header' } });
  await fetch(`${url}/__wsrec/c/by%20URL/own`);
});
test('calls another server', async () => void (await fetch(`${process.env.OTHER}/other`)));
