import { on, once } from 'node:events';
import { promisify } from 'node:util';
import grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { createClient } from 'graphql-ws';
import WebSocket from 'ws';
import { start } from 'wsrec';
import { checkResult, createHttpClient, collectItems, enterTemporaryCopy } from '../support.js';

enterTemporaryCopy(import.meta.url);
const wsrec = await start({ config: 'wsrec.yaml' });
const sendRequest = createHttpClient(wsrec.url);
const { host } = new URL(wsrec.url);

// HTTP
const plan = await sendRequest('POST /nights/friday/plans', { targets: [' Deneb ', 'Vega'] });
const { id, ...planFields } = plan.json;
checkResult('a templated response', planFields, {
  number: 70,
  night: 'FRIDAY',
  filter: 'clear',
  first: 'Deneb',
  effort: 'long',
  slots: ['slot 0', 'slot 1'],
  hint: 'write {{target}}',
});
checkResult('its header has the same id', plan.headers.location, `/plans/${id}`);
const getVisitor = async (query = '') => (await sendRequest(`GET /visitor${query}`)).json;
checkResult('a seed repeats the values', await getVisitor(), await getVisitor());
checkResult("so does the caller's", await getVisitor('?seed=8'), await getVisitor('?seed=8'));
checkResult('a different seed changes them', (await getVisitor('?seed=8')).id !== (await getVisitor()).id, true);

// gRPC
const { Dome } = grpc.loadPackageDefinition(loadSync('dome.proto')).observatory;
const dome = new Dome(host, grpc.credentials.createInsecure());
const aimDome = promisify(dome.Aim.bind(dome));
checkResult('one message each way', await aimDome({ star: 'Vega' }), { star: 'Vega', azimuth: 140 });
const rangeError = await aimDome({ star: 'Sun' }).catch((error) => error);
checkResult(
  'a status',
  [grpc.status[rangeError.code], rangeError.details],
  ['OUT_OF_RANGE', 'That would melt the sensor.'],
);
checkResult('with details', rangeError.metadata.get('grpc-status-details-bin')[0].includes('TOO_BRIGHT'), true);
const metadata = new grpc.Metadata();
metadata.set('x-console', 'remote-3');
const deadlineError = await aimDome({ star: 'Vega' }, metadata, { deadline: Date.now() + 50 }).catch((error) => error);
checkResult('metadata chooses a slow response', grpc.status[deadlineError.code], 'DEADLINE_EXCEEDED');
checkResult('the server streams', await collectItems(dome.Track({ star: 'Vega' })), [
  { azimuth: 140 },
  { azimuth: 141 },
]);

function sendTargets(stream) {
  stream.write({ star: 'Vega', minutes: 20 });
  return stream.end({ star: 'Deneb', minutes: 15 });
}
checkResult('the client streams', await promisify((done) => sendTargets(dome.Queue(done)))(), {
  targets: 2,
  minutes: 35,
});
checkResult('both stream', await collectItems(sendTargets(dome.Steer())), [{ star: 'Vega' }, { star: 'Deneb' }]);
dome.close();

// GraphQL
const sendQuery = async (query, variables) => (await sendRequest('POST /graphql', { query, variables })).json;
checkResult(
  'a query with variables',
  await sendQuery('query ($n: String!) { star(name: $n) { name } }', { n: 'Deneb' }),
  {
    data: { star: { name: 'Deneb' } },
  },
);
checkResult('a mutation', (await sendQuery('mutation { log(entry: { text: "haze" }) }')).data, { log: 'Logged: haze' });
const { data, errors } = await sendQuery('{ seeing star(name: "Moon") { name } }');
checkResult(
  'an error beside data',
  [data, errors[0].path, errors[0].extensions],
  [{ seeing: 0.8, star: null }, ['star'], { code: 'NOT_A_STAR' }],
);
checkResult('validation', (await sendQuery('{ comet }')).errors[0].message, /comet/);
checkResult('introspection', (await sendQuery('{ __type(name: "Star") { kind } }')).data, {
  __type: { kind: 'OBJECT' },
});
checkResult('by GET', (await sendRequest('GET /graphql?query={seeing}')).json.data, { seeing: 0.8 });
checkResult(
  'as plain GraphQL',
  (await sendRequest('POST /graphql', '{ seeing }', { 'content-type': 'application/graphql' })).json.data,
  { seeing: 0.8 },
);

const graphqlClient = createClient({ url: `ws://${host}/graphql`, webSocketImpl: WebSocket });
const events = await collectItems(
  graphqlClient.iterate({ query: 'subscription { meteor(shower: "Lyrids") { shower trail } }' }),
  3,
);
checkResult(
  'a subscription that loops',
  events.map(({ data: { meteor } }) => `${meteor.shower} ${meteor.trail}`),
  ['Lyrids 4', 'Lyrids 9', 'Lyrids 4'],
);
await graphqlClient.dispose();

// WebSocket
async function exchangeMessages(path, messages, responseCount) {
  const socket = new WebSocket(`ws://${host}${path}`);
  const receivedMessages = collectItems(on(socket, 'message'), responseCount);
  await once(socket, 'open');
  for (const message of messages) socket.send(message);
  const texts = (await receivedMessages).map(([message]) => String(message));
  socket.close();
  return texts;
}
checkResult('rules and a default', await exchangeMessages('/roof', ['rain?', '{"move":{"to":"open"}}', 'hm'], 4), [
  'roof is shut',
  'dry',
  '{"moving":"open"}',
  'say again',
]);
checkResult('an echo', await exchangeMessages('/intercom', ['lights off'], 1), ['lights off']);

await wsrec.close();
