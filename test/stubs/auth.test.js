import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { get } from 'node:https';
import { exportJWK, exportSPKI, generateKeyPair, SignJWT, UnsecuredJWT } from 'jose';
import { expect, test } from 'vitest';
import { withSoap } from '../support/client.js';
import { launchProcess, Project } from '../support/project.js';
import { serveStubs } from '../support/stubs.js';
import { createCertificate, startUpstream } from '../support/upstream.js';

const createAuthStub = (path, auth, properties) => ({ when: { path }, auth, reply: 'in', ...properties });
const withBasicAuth = (text) => ({ headers: { authorization: `Basic ${btoa(text)}` } });
const withBearer = (token) => ({ headers: { authorization: `Bearer ${token}` } });

test('requires both the global and the stub\'s credentials, and does not count a rejected request against "times"', async () => {
  const wsrec = await serveStubs({
    auth: [{ basic: { user: 'ann', password: 'a:b' } }, { bearer: 'token-one' }],
    stubs: [
      createAuthStub('/a', undefined, { times: 2 }),
      createAuthStub('/open', false),
      createAuthStub('/near', { addresses: ['10.0.0.0/8', '127.0.0.0/24'] }),
      createAuthStub('/far', { addresses: ['10.0.0.0/8', '::1'] }),
    ],
  });
  expect(await wsrec.send('/a')).toMatchObject({
    status: 401,
    result: 'stubbed',
    headers: { 'www-authenticate': 'Basic realm="wsrec"' },
  });
  expect(await wsrec.text('/a', withSoap('<Op/>'))).toContain('<faultstring>A user name and a password are required.');
  const calls = [
    ['/a', withBasicAuth('ann:a')],
    ['/a', withBearer('token-two')],
    ['/a', withBasicAuth('ann:a:b')],
    ['/a', withBearer('token-one')],
    ['/open'],
    ['/near'],
    ['/near', withBearer('token-one')],
    ['/far', withBearer('token-one')],
  ];
  const statuses = await Promise.all(calls.map(async (call) => (await wsrec.send(...call)).status));
  expect(statuses).toEqual([401, 401, 200, 200, 200, 401, 200, 403]);
});

test("verifies a JWT's signature, issuer, audience, expiry and claims", async () => {
  const [trustedKeys, untrustedKeys] = await Promise.all([0, 1].map(() => generateKeyPair('ES256')));
  const jwks = { keys: [await exportJWK(trustedKeys.publicKey)] };
  const issuer = await startUpstream(() => jwks);
  const rules = { issuer: 'https://id.example.com', audience: 'shop', claims: { roles: { contains: 'buyer' } } };
  const keyConfigs = {
    pem: { key: 'key.pem' },
    set: { jwks: 'keys.json' },
    remote: { jwks: issuer.url },
    secret: { secret: 'a-shared-secret' },
    keyless: {},
  };
  const wsrec = await serveStubs(
    Object.entries(keyConfigs).map(([name, key]) => createAuthStub(`/${name}`, { jwt: { ...rules, ...key } })),
    { 'key.pem': await exportSPKI(trustedKeys.publicKey), 'keys.json': jwks },
  );

  const validClaims = { iss: rules.issuer, aud: 'shop', roles: ['buyer'], exp: Date.now() / 1000 + 600 };
  for (const name of Object.keys(keyConfigs)) {
    const key = name === 'secret' ? Buffer.from('a-shared-secret') : trustedKeys.privateKey;
    const wrongKey = name === 'secret' ? Buffer.from('another') : untrustedKeys.privateKey;
    const signToken = (claims, signingKey = key) =>
      new SignJWT({ ...validClaims, ...claims })
        .setProtectedHeader({ alg: name === 'secret' ? 'HS256' : 'ES256' })
        .sign(signingKey);
    const tokens = [
      signToken(),
      signToken({ roles: [] }),
      signToken({ iss: 'x' }),
      signToken({ aud: 'x' }),
      signToken({ exp: 1 }),
      'junk',
      signToken({}, wrongKey),
      new UnsecuredJWT(validClaims).encode(),
    ];
    const statuses = await Promise.all(
      tokens.map(async (token) => (await wsrec.send(`/${name}`, withBearer(await token))).status),
    );
    expect(statuses, name).toEqual([200, 403, 401, 401, 401, 401, ...(name === 'keyless' ? [200, 200] : [401, 401])]);
  }
  expect((await wsrec.send('/pem', withBearer('junk'))).headers['www-authenticate']).toBe(
    'Bearer error="invalid_token"',
  );
});

test('verifies a client certificate against a CA or by its fingerprint', async () => {
  const project = new Project();
  const [authority, untrusted] = ['authority', 'stranger'].map((name) => createCertificate(project, name));
  const issueArguments =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=client -keyout client.key -out client.pem -CA authority.pem -CAkey authority.key';
  expect((await launchProcess(['openssl', ...issueArguments.split(' ')], { cwd: project.dir }).exited).status).toBe(0);
  const client = { key: project.read('client.key'), cert: project.read('client.pem') };
  project.write('wsrec.yaml', {
    stubs: [
      createAuthStub('/ca', { clientCertificate: { ca: authority.file } }),
      createAuthStub('/listed', {
        clientCertificate: { fingerprints: [new X509Certificate(untrusted.cert).fingerprint256] },
      }),
    ],
  });
  const wsrec = await project.serve();
  const ca = await wsrec.text('/__wsrec/ca.pem');
  const getStatus = async (path, { key, cert } = {}) => {
    const request = get({ host: '127.0.0.1', port: wsrec.port, path, ca, key, cert, agent: false });
    const [response] = await once(request, 'response');
    return response.resume().statusCode;
  };
  expect(
    await Promise.all([
      getStatus('/ca', client),
      getStatus('/ca', untrusted),
      getStatus('/ca'),
      getStatus('/listed', untrusted),
      getStatus('/listed', client),
    ]),
  ).toEqual([200, 403, 401, 200, 403]);
  expect((await wsrec.send('/ca')).status).toBe(401);
});
