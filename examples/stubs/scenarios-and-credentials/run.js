import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import https from 'node:https';
import { promisify } from 'node:util';
import grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { SignJWT } from 'jose';
import { start } from 'wsrec';
import { checkResult, createHttpClient, collectItems, repeatCall, hasWaited, enterTemporaryCopy } from '../support.js';
import { createSelfSignedCertificate } from './certificate.js';

enterTemporaryCopy(import.meta.url);
const till = createSelfSignedCertificate('till');
writeFileSync('till.pem', till.cert);
const wsrec = await start({ config: 'wsrec.yaml' });
const sendRequest = createHttpClient(wsrec.url);
const sendAdminRequest = createHttpClient(`${wsrec.url}/__wsrec`);
const { host } = new URL(wsrec.url);

// A scenario, over gRPC
const { Kiln } = grpc.loadPackageDefinition(loadSync('kiln.proto')).pottery;
const kiln = new Kiln(host, grpc.credentials.createInsecure());
const loadKiln = promisify((trays, done) => {
  const stream = kiln.Load(done);
  for (const pots of trays) stream.write({ pots });
  stream.end();
});
const preconditionError = await promisify(kiln.Fire.bind(kiln))({ degrees: 1000 }).catch((error) => error);
checkResult("an empty kiln can't be fired", grpc.status[preconditionError.code], 'FAILED_PRECONDITION');
checkResult('data adds up over calls', [await loadKiln([1, 1]), await loadKiln([1])], [{ pots: 2 }, { pots: 3 }]);
const firing = kiln.Fire({ degrees: 1000 }, () => {});
const [[headers], [status]] = await Promise.all([once(firing, 'metadata'), once(firing, 'status')]);
checkResult('a header', headers.get('x-cool-by')[0], /GMT$/);
checkResult('a trailer', status.metadata.get('x-peak'), ['1000']);
checkResult('the state', (await sendAdminRequest('GET /scenarios/kiln')).json.state, 'fired');
checkResult('a stream as long as the data says', await collectItems(kiln.Unload({})), [
  { number: 3 },
  { number: 2 },
  { number: 1 },
]);
await loadKiln([5]);
await sendAdminRequest('POST /reset');
checkResult('a reset starts it over', await loadKiln([1]), { pots: 1 });
checkResult('a generated message', (await promisify(kiln.Sample.bind(kiln))({})).glaze, /./);
kiln.close();

// Conditions and responses, over HTTP
const glaze = { base: 'wood ash', cone: 9 };
const postCommission = async (reference) =>
  (await sendRequest('POST /commissions', { clay: 'STONEWARE', pieces: ['cup', 'jug'], glaze, reference })).status;
checkResult(
  'all conditions hold, or one fails',
  [await postCommission('C-07-final'), await postCommission('C-07-draft')],
  [201, 501],
);
checkResult('a file and a list inside JSON', (await sendRequest('GET /glazes/ash?tiles=2')).json, {
  recipe: glaze,
  tiles: [
    { number: 1, label: 'ash-1' },
    { number: 2, label: 'ash-2' },
  ],
});
const wheelResponses = await repeatCall(3, () => sendRequest('GET /wheel'));
checkResult(
  'a delay that grows',
  [hasWaited(wheelResponses[0], 10), hasWaited(wheelResponses[1], 30), hasWaited(wheelResponses[2], 50)],
  [true, true, true],
);

// Credentials
const getStatus = async (path, authorization) =>
  (await sendRequest(`GET ${path}`, undefined, { authorization })).status;
const sendPassword = (password) => getStatus('/ledger', `Basic ${btoa(`clerk:${password}`)}`);
checkResult(
  'a password, right and wrong',
  [await sendPassword('wet-clay'), await sendPassword('dry-clay')],
  [200, 401],
);

async function sendJwt(...roles) {
  const token = await new SignJWT({ iss: 'https://login.example.com', aud: 'pottery', roles })
    .setProtectedHeader({ alg: 'HS256' })
    .sign(Buffer.from('only-for-this-example-0123456789'));
  return getStatus('/keys', `Bearer ${token}`);
}
checkResult(
  'a JWT, with and without the claim',
  [await sendJwt('potter', 'keyholder'), await sendJwt('potter')],
  [200, 403],
);
checkResult('an address outside the range', (await sendRequest('GET /safe')).status, 403);

const ca = (await sendAdminRequest('GET /ca.pem')).text;
async function sendOverTls(identity) {
  const [response] = await once(https.get(`https://${host}/till`, { ca, agent: false, ...identity }), 'response');
  return response.resume().statusCode;
}
checkResult('with and without a client certificate', [await sendOverTls(till), await sendOverTls()], [200, 401]);

await wsrec.close();
