import { randomUUID } from 'node:crypto';
import { createRequire } from 'node:module';
import { expect, test } from 'vitest';
import { Project } from '../support/project.js';
import { startUpstream } from '../support/upstream.js';

const { start } = createRequire(import.meta.url)('wsrec');

const RESOURCE_METADATA = '/.well-known/oauth-protected-resource';
const SERVER_METADATA = '/.well-known/oauth-authorization-server';

/** Starts a resource at `/mcp`, and on a second origin an issuer at `/tenant` that validates the resource indicator. */
async function startServers() {
  const token = randomUUID();
  const issuer = await startUpstream(({ url, body }, response) => {
    if (url === `${SERVER_METADATA}/tenant`)
      return { issuer: `${issuer.url}/tenant`, token_endpoint: `${issuer.url}/tenant/token` };
    const isValid = url === '/tenant/token' && new URLSearchParams(String(body)).get('resource') === identifier;
    return isValid ? { access_token: token } : response.writeHead(400).end();
  });
  const resource = await startUpstream(({ url, headers }, response) => {
    if (url === `${RESOURCE_METADATA}/mcp`)
      return { resource: identifier, authorization_servers: [`${issuer.url}/tenant`], signed_metadata: 'a.b.c' };
    if (url === '/mcp' && headers.authorization === `Bearer ${token}`) return 'hello';
    const challenge = `Bearer realm="resource_metadata=a", resource_metadata="${resource.url}${RESOURCE_METADATA}/mcp"`;
    return response.writeHead(401, { 'www-authenticate': challenge }).end();
  });
  const identifier = `${resource.url}/mcp`;
  return { resource, issuer };
}

const insertWellKnownPath = (url, path) => url.replace(/^\w+:\/\/[^/]+/, (origin) => origin + path);

/** Logs in with the validation that RFC 9728, 3.3 and RFC 8414, 3.3 require, and returns the resource's response. */
async function logIn(url) {
  const send = async (requestUrl, init) => {
    const response = await fetch(requestUrl, init);
    expect(response.headers.get('x-wsrec-result')).toMatch(/recorded|replayed/);
    return response;
  };
  const metadataUrl = insertWellKnownPath(url, RESOURCE_METADATA);
  const challenge = (await send(url)).headers.get('www-authenticate');
  expect(challenge).toBe(`Bearer realm="resource_metadata=a", resource_metadata="${metadataUrl}"`);
  const metadata = await (await send(metadataUrl)).json();
  expect(metadata).toEqual({ resource: url, authorization_servers: [expect.any(String)] });
  const [issuer] = metadata.authorization_servers;
  const server = await (await send(insertWellKnownPath(issuer, SERVER_METADATA))).json();
  expect(server.issuer).toBe(issuer);
  const body = new URLSearchParams({ grant_type: 'client_credentials', resource: url });
  const { access_token: token } = await (await send(server.token_endpoint, { method: 'POST', body })).json();
  return (await send(url, { headers: { authorization: `Bearer ${token}` } })).text();
}

test.each([
  ['an unconfigured issuer', (resource) => ({ upstream: resource }), ({ url }) => `${url}/mcp`],
  [
    'names with base paths',
    (resource, issuer) => ({ upstreams: { MCP_URL: `${resource}/mcp`, AUTH_URL: `${issuer}/tenant` } }),
    ({ urls }) => urls.MCP_URL,
  ],
  [
    'prefixes under a cassette URL',
    (resource, issuer) => ({ upstreams: { '/api': resource, '/auth': issuer } }),
    (wsrec) => `${wsrec.cassette('login').url}/api/mcp`,
  ],
])('records and replays a login from a protected resource, with %s', async (_, createConfig, getUrl) => {
  const { resource, issuer } = await startServers();
  const dir = new Project().path('recordings');

  for (const options of [{ mode: 'RECORD', ...createConfig(resource.url, issuer.url) }, { mode: 'SERVE' }]) {
    const wsrec = await start({ dir, config: false, ...options });
    expect(await logIn(getUrl(wsrec)).finally(wsrec.close)).toBe('hello');
  }
  expect(issuer.requests).toHaveLength(2);
});
