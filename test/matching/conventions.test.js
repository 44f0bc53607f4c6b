import { randomBytes, randomUUID } from 'node:crypto';
import { deflateRawSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { formatDisposition, withForm, withMultipart, withSoap, withXml } from '../support/client.js';
import { Project } from '../support/project.js';
import { recordTraffic, startReplay } from '../support/runs.js';
import { startUpstream } from '../support/upstream.js';

let dayCount = 0;
const generateTimestamp = () => new Date(Date.UTC(2020, 0, ++dayCount)).toISOString();
const toBase64 = (text) => Buffer.from(text).toString('base64');

function createAssertion(subject, id = `_${randomUUID()}`) {
  return `<Assertion xmlns="urn:oasis:names:tc:SAML:2.0:assertion" ID="${id}" IssueInstant="${generateTimestamp()}">
    <Signature xmlns="http://www.w3.org/2000/09/xmldsig#"><SignatureValue>${randomUUID()}</SignatureValue></Signature>
    <Subject><NameID Format="urn:oasis:names:tc:SAML:2.0:nameid-format:transient">${randomUUID()}</NameID></Subject>
    <Conditions NotBefore="${generateTimestamp()}" NotOnOrAfter="${generateTimestamp()}"/>
    <AuthnStatement AuthnInstant="${generateTimestamp()}" SessionIndex="${randomUUID()}"/>
    <AttributeStatement><Attribute Name="user"><AttributeValue>${subject}</AttributeValue></Attribute></AttributeStatement>
  </Assertion>`;
}

function createUpload(keyPrefix) {
  const volatileFields = {
    'X-Amz-Date': generateTimestamp().replace(/\W/g, ''),
    'X-Amz-Credential': `${randomBytes(10).toString('hex')}/2020010${dayCount % 9}/eu-west-1/s3/aws4_request`,
    'X-Amz-Security-Token': randomBytes(40).toString('base64'),
  };
  const conditions = [
    ['starts-with', '$key', keyPrefix],
    ...Object.entries(volatileFields).map((pair) => Object.fromEntries([pair])),
  ];
  const Policy = toBase64(JSON.stringify({ expiration: generateTimestamp(), conditions }));
  const fields = { key: 'a', ...volatileFields, Policy, 'X-Amz-Signature': randomBytes(32).toString('hex') };
  const parts = Object.entries(fields).map(([name, value]) => [formatDisposition(name), value]);
  return withMultipart(randomUUID(), [...parts, [formatDisposition('file', 'a.txt'), 'hello']]);
}

const CALL_BUILDERS = {
  'a signed upload form': (user) => ['/', createUpload(user)],
  'a SAML assertion as a body': (user) => ['/', withXml(createAssertion(user))],
  'a SAML assertion in WS-Security': (user) => {
    const id = `_${randomUUID()}`;
    const reference = `<SecurityTokenReference><KeyIdentifier>${id}</KeyIdentifier></SecurityTokenReference>`;
    return [
      '/',
      withSoap('<Get/>', `<Security xmlns="urn:secext">${createAssertion(user, id)}${reference}</Security>`),
    ];
  },
  'a SAML message in a form': (user) => [
    '/',
    withForm(`SAMLResponse=${encodeURIComponent(toBase64(createAssertion(user)))}`),
  ],
  'a SAML bearer grant': (user) => [
    '/',
    withForm(`assertion=${Buffer.from(createAssertion(user)).toString('base64url')}`),
  ],
  'a SAML message in a redirect': (user) => [
    `/?SAMLRequest=${encodeURIComponent(toBase64(deflateRawSync(createAssertion(user))))}`,
  ],
  "WCF's ActivityId": (user) => {
    const namespace = 'http://schemas.microsoft.com/2004/09/ServiceModel/Diagnostics';
    const header = `<ActivityId CorrelationId="${randomUUID()}" xmlns="${namespace}">${randomUUID()}</ActivityId>`;
    return ['/', withSoap(`<Get><ActivityId>${user}</ActivityId></Get>`, header)];
  },
};

test.for(Object.keys(CALL_BUILDERS))(
  'matches %s with new ids and timestamps, and misses on different content',
  async (name) => {
    const project = new Project();
    const createCall = CALL_BUILDERS[name];
    await recordTraffic(project, await startUpstream(), async ({ send }) => {
      for (const user of ['ann', 'bob']) await send(...createCall(user));
    });
    const { send, text } = await startReplay(project);
    expect([await text(...createCall('bob')), await text(...createCall('ann'))]).toEqual(['reply 2', 'reply 1']);
    expect((await send(...createCall('eve'))).result).toBe('miss');
  },
);

test('shows the decoded conditions of an upload policy in a miss report', async () => {
  const project = new Project();
  await recordTraffic(project, await startUpstream(), ({ send }) => send('/', createUpload('ann')));
  const text = await (await startReplay(project)).text('/', createUpload('eve'));
  expect(text).toContain('recorded: ["starts-with","$key","ann"]');
});
