import { expect, test } from 'vitest';
import { listUpstreamTargets, UpstreamTable } from '../../../../src/proxy/upstream/destinations.js';

const OAUTH = '/.well-known/oauth-authorization-server';
const OPENID = '/.well-known/openid-configuration';
const URLS = { '': 'http://a.test/realm', '/auth': 'http://b.test', API_URL: 'http://c.test/graphql' };
const table = new UpstreamTable(new Map(Object.entries(URLS).map(([key, url]) => [key, new URL(url)])));

test.each([
  ['', OAUTH, [`${OAUTH}/realm`, `/realm${OAUTH}`]],
  ['', OPENID, [`/realm${OPENID}`, `${OPENID}/realm`]],
  ['', `${OAUTH}/auth/tenant`, [`${OAUTH}/tenant`]],
  ['', `/auth${OPENID}`, [OPENID]],
  ['API_URL', '/?a=1', ['/graphql?a=1']],
  ['API_URL', '/auth', ['/graphql/auth']],
])('maps the name "%s" and the target %s to %j', (name, target, expected) => {
  expect(listUpstreamTargets(table.findDestination(target, name), target)).toEqual(expected);
});
