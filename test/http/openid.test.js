import { createHash, randomUUID } from 'node:crypto';
import * as jose from 'jose';
import { expect, test } from 'vitest';
import { withForm } from '../support/client.js';
import { Project } from '../support/project.js';
import { startUpstream } from '../support/upstream.js';

const CALLBACK = 'http://app.invalid/callback';
const computeSha256 = (text) => createHash('sha256').update(text).digest();
const toQueryString = (values) => String(new URLSearchParams(values));

/** Starts an OpenID provider with a login form. It verifies PKCE and the signatures of its own tokens. */
async function startProvider(alg = 'RS256', metadata = {}) {
  const { privateKey, publicKey } = await jose.generateKeyPair(alg);
  const logins = new Map();
  const signClaims = (claims) =>
    new jose.SignJWT(claims)
      .setProtectedHeader({ alg, kid: 'one' })
      .setIssuer(provider.url)
      .setIssuedAt()
      .setExpirationTime('1h')
      .sign(privateKey);
  const sendPage = (response, html) => response.setHeader('Content-Type', 'text/html').end(html);
  const routes = {
    '/.well-known/openid-configuration': () => ({
      issuer: provider.url,
      authorization_endpoint: `${provider.url}/authorize`,
      token_endpoint: `${provider.url}/token`,
      jwks_uri: `${provider.url}/keys`,
      ...metadata,
    }),
    '/keys': async () => ({ keys: [{ ...(await jose.exportJWK(publicKey)), kid: 'one' }] }),
    '/authorize'(authorizationRequest, response) {
      logins.set('pending', authorizationRequest);
      sendPage(response, `<form action="${provider.url}/login">`);
    },
    '/login'({ user }, response) {
      const login = logins.get('pending');
      const code = randomUUID();
      logins.set(code, { ...login, user });
      const outcome = { code, state: login.state, iss: provider.url };
      const inputs = Object.entries(outcome).map(([name, value]) => `<input name="${name}" value="${value}"/>`);
      if (login.response_mode) sendPage(response, inputs.join(''));
      else response.writeHead(303, { Location: `${CALLBACK}?${toQueryString(outcome)}` }).end();
    },
    async '/token'({ code, code_verifier: verifier }, response) {
      const { user, nonce, code_challenge: challenge } = logins.get(code);
      if (computeSha256(verifier).toString('base64url') !== challenge) return response.writeHead(400).end();
      const access = await signClaims({ sub: user });
      return {
        access_token: access,
        id_token: await signClaims({ sub: user, nonce, at_hash: computeHalfHash(access) }),
      };
    },
    me: async (token) => (await jose.jwtVerify(token, publicKey)).payload.sub,
    '/me': ({ token }, _, { authorization }) => routes.me(token ?? authorization.slice(7)).catch(() => 'nobody'),
  };
  const provider = await startUpstream(({ url, body, headers }, response) => {
    const [path, search] = url.split('?');
    return routes[path](Object.fromEntries(new URLSearchParams(search ?? String(body))), response, headers);
  });
  return provider;
}

const computeHalfHash = (token) => computeSha256(token).subarray(0, 16).toString('base64url');

/**
 * Logs in as `user` with the client-side checks of OpenID Connect. Returns the user name, or the token endpoint's error
 * status.
 */
async function runLogin(issuer, user, { mode, isVerifierWrong, state = randomUUID() } = {}) {
  const postForm = (url, values) =>
    fetch(url, { method: 'POST', redirect: 'manual', ...withForm(toQueryString(values)) });
  const metadata = await (await fetch(`${issuer}/.well-known/openid-configuration`)).json();
  expect(metadata).toMatchObject({ issuer, token_endpoint: `${issuer}/token` });
  const nonce = randomUUID();
  const verifier = randomUUID();
  const authorizationRequest = {
    ...{ client_id: 'app', response_type: 'code', redirect_uri: CALLBACK, state, nonce, response_mode: mode ?? '' },
    ...{ code_challenge: computeSha256(verifier).toString('base64url'), code_challenge_method: 'S256' },
  };
  const [, action] = /action="(.*?)"/.exec(
    await (await fetch(`${metadata.authorization_endpoint}?${toQueryString(authorizationRequest)}`)).text(),
  );
  expect(action).toBe(`${issuer}/login`);
  const loginResponse = await postForm(action, { user });
  const { code, ...outcome } = Object.fromEntries(
    mode
      ? [...(await loginResponse.text()).matchAll(/name="(\w+)" value="(.*?)"/g)].map((match) => match.slice(1))
      : new URL(loginResponse.headers.get('location')).searchParams,
  );
  expect(outcome).toEqual({ state, iss: issuer });

  const grant = { grant_type: 'authorization_code', code, code_verifier: isVerifierWrong ? randomUUID() : verifier };
  const response = await postForm(metadata.token_endpoint, grant);
  if (!response.ok) return response.status;
  const { id_token: id, access_token: access } = await response.json();
  const keys = jose.createRemoteJWKSet(new URL(metadata.jwks_uri));
  const { payload } = await jose.jwtVerify(id, keys, { issuer, maxTokenAge: '5m' });
  expect(payload).toMatchObject({ sub: user, nonce, at_hash: computeHalfHash(access) });
  await jose.jwtVerify(access, keys, { issuer });
  expect(await (await postForm(`${issuer}/me`, { token: access })).text()).toBe(user);
  return (await fetch(`${issuer}/me`, { headers: { authorization: `Bearer ${access}` } })).text();
}

test.for(['PS256', 'ES256'])(
  'records logins signed with %s and replays them on another port in any order',
  async (alg) => {
    const project = new Project();
    const { value, stderr } = await project.record(await startProvider(alg), async ({ url }) => [
      await runLogin(url, 'ann'),
      await runLogin(url, 'bob'),
      await runLogin(url, 'cy', { mode: 'form_post' }),
      await runLogin(url, 'eve', { isVerifierWrong: true }),
    ]);
    expect(value).toEqual(['ann', 'bob', 'cy', 400]);
    expect(stderr).not.toMatch(/rewriteBodies|bypasses wsrec/);
    expect(project.dumpFiles()).not.toMatch(/eyJ[\w-]+\.eyJ[\w-]+\.(?!redacted)[\w-]{40}/);

    const { url } = await project.serve();
    expect(await runLogin(url, 'bob', { state: 'a b&c' })).toBe('bob');
    expect(await runLogin(url, 'cy', { mode: 'form_post' })).toBe('cy');
    expect(await runLogin(url, 'ann')).toBe('ann');
    expect(await runLogin(url, 'eve', { isVerifierWrong: true })).toBe(400);
    // No recording has this user with an invalid verifier.
    expect(await runLogin(url, 'ann', { isVerifierWrong: true })).toBe(501);
    expect(await (await fetch(`${url}/__wsrec/requests?result=miss`)).json()).toMatchObject([
      { miss: { obstacle: 'verifier' }, message: expect.stringContaining("doesn't match the challenge") },
    ]);
  },
);

test('renews the tokens of a month-old login, also under a cassette URL', async () => {
  const project = new Project();
  await project.record(await startProvider(), ({ url }) => runLogin(url, 'ann'));
  const MONTH_SECONDS = 30 * 86_400;
  project.edit('token', ({ exchanges: [exchange] }) => {
    exchange.recorded = new Date(Date.now() - MONTH_SECONDS * 1000).toISOString();
    const tokens = exchange.response.body.json;
    for (const [name, token] of Object.entries(tokens)) {
      const { iat, exp, ...claims } = jose.decodeJwt(token);
      const backdatedPayload = jose.base64url.encode(
        JSON.stringify({ ...claims, iat: iat - MONTH_SECONDS, exp: exp - MONTH_SECONDS }),
      );
      tokens[name] = token.replace(/\..*\./, `.${backdatedPayload}.`);
    }
  });
  expect(await runLogin(`${(await project.serve()).url}/__wsrec/c/login`, 'ann')).toBe('ann');
});

test('passes tokens through unchanged to a client that does not use discovery', async () => {
  const token = new jose.UnsecuredJWT({ iss: 'placed below' });
  const upstream = await startUpstream(() => ({ id_token: `${token.setIssuer(upstream.url).encode()}signature` }));
  const wsrec = await new Project().start(['proxy', '--upstream', upstream.url]);
  const { id_token: idToken } = JSON.parse(await wsrec.text('/token', withForm('grant_type=client_credentials')));
  expect(idToken).toBe(`${token.encode()}signature`);
});

test('reports an endpoint on another host and suggests an `upstreams` entry', async () => {
  const provider = await startProvider('ES256', { jwks_uri: 'https://keys.invalid/all' });
  const { stderr } = await new Project().record(provider, (wsrec) => wsrec.send('/.well-known/openid-configuration'));
  expect(stderr).toContain('add "/keys-invalid: https://keys.invalid" under "upstreams"');
});
