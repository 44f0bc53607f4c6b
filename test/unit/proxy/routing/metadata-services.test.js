import { expect, test } from 'vitest';
import { MetadataServices } from '../../../../src/proxy/routing/metadata-services.js';

// These addresses are only compared. Nothing is sent to them.
const isMetadata = (url, environment = {}) =>
  new MetadataServices(environment).matches(new URL(url), new URL(url).pathname + new URL(url).search);

test.for([
  'http://169.254.169.254/latest/api/token',
  'http://169.254.170.2/v2/credentials/a',
  'http://2852039166/',
  'http://[::ffff:169.254.169.254]/',
  'http://[fd00:0ec2:0::254]/',
  'https://METADATA.google.internal.:8443/',
  'http://100.100.100.200/',
])('classifies %s as a metadata service', (url) => expect(isMetadata(url)).toBe(true));

test.for([
  'http://169.254.169.254.example.com/',
  'http://metadata.example.com/',
  'http://169.25.4.1/',
  'http://localhost/latest/api/token',
])('does not classify %s as a metadata service', (url) => expect(isMetadata(url)).toBe(false));

test('matches an endpoint from an environment variable, and no other path or port on its host', () => {
  const environment = {
    AWS_CONTAINER_CREDENTIALS_FULL_URI: 'http://localhost:4566/creds/',
    GCE_METADATA_HOST: 'localhost:8989',
    IDENTITY_ENDPOINT: 'not a url',
  };
  const urls = ['4566/creds?a', '8989/computeMetadata/v1/', '4566/creds-bucket', '4567/creds', '8989/storage'];
  expect(urls.filter((url) => isMetadata(`http://localhost:${url}`, environment))).toEqual(urls.slice(0, 2));
});
