import { randomUUID } from 'node:crypto';
import { DynamoDB } from '@aws-sdk/client-dynamodb';
import { S3 } from '@aws-sdk/client-s3';
import { expect, test } from 'vitest';
import { withForm, withSoap } from '../support/client.js';
import { Project } from '../support/project.js';
import { recordTraffic, startReplay } from '../support/runs.js';
import { startUpstream } from '../support/upstream.js';

const asJson = (request = {}) => ({ ...request, headers: { ...request.headers, accept: 'application/json' } });

/** Records `recordedCalls`, then sends `request` to `target` in SERVE mode and returns the JSON miss report. */
async function recordAndMiss(recordedCalls, [target, request], { respond, config } = {}) {
  const project = new Project(config);
  await recordTraffic(project, await startUpstream(respond), async ({ send }) => {
    for (const call of recordedCalls) await send(...call);
  });
  const wsrec = await startReplay(project);
  const miss = JSON.parse(await wsrec.text(target, asJson(request)));
  expect(miss.code).toBe('WSREC_MISS');
  return { ...miss, project, wsrec };
}

const MERGE_CASES = {
  'an id in the path': [(value) => [`/items/${value}`]],
  'a prompt': [(prompt) => ['/chat', { json: { prompt } }]],
  'a whole body': [(body) => ['/chat', { body }]],
  'a selector of the key': [(value) => [`/k?v=${value}`], 'operations:\n  GET /k:\n    key: [query:v]'],
  'a header that Vary names': [(value) => ['/v', { headers: { 'x-shop': value } }]],
};

test.for(Object.keys(MERGE_CASES))('suggests ignoring %s only if the recorded responses are equal', async (name) => {
  const [createCall, config] = MERGE_CASES[name];
  const getMiss = (createBody) =>
    recordAndMiss([createCall('a'), createCall('b')], createCall('c'), {
      config,
      respond: (incoming, response) => {
        response.setHeader('Vary', 'X-Shop');
        return createBody(incoming);
      },
    });
  const differentResponseMiss = await getMiss(({ number }) => `reply ${number}`);
  expect(differentResponseMiss.config).toBeUndefined();
  expect(differentResponseMiss.message).toContain('would merge recordings whose responses differ');
  expect([...new Set(differentResponseMiss.merges)].sort()).toEqual(
    differentResponseMiss.project.files().map((file) => differentResponseMiss.project.path(file)),
  );

  const equalResponseMiss = await getMiss(() => 'same');
  equalResponseMiss.project.write('wsrec.yaml', equalResponseMiss.config);
  expect(await (await startReplay(equalResponseMiss.project)).text(...createCall('c'))).toBe('same');
});

test('suggests no ignore rule that would merge unrelated recordings in another cassette', async () => {
  const createCall = (query, cassette) => [`/r?${query}`, { headers: cassette && { 'x-wsrec-cassette': cassette } }];
  const miss = await recordAndMiss(
    [createCall('a=1&v=1'), createCall('a=2&v=1', 'other'), createCall('a=2&v=2', 'other')],
    createCall('a=1&v=3'),
  );
  expect(miss.differences.map(({ selector }) => selector)).toEqual(['query:v']);
  expect(miss.config).toBeUndefined();
});

test('suggests an ignore rule if the responses differ only by echoing the value', async () => {
  const createCall = () => ['/', { json: { requestId: randomUUID() } }];
  const miss = await recordAndMiss([createCall(), createCall()], createCall(), {
    respond: ({ body }) => JSON.parse(body),
  });
  expect(miss.config).toContain('ignore: [$.requestId]');
});

test('reports a date in a prompt as generated, and does not suggest ignoring the prompt', async () => {
  const createCall = (date) => ['/chat', { json: { prompt: `Today is ${date}. What is due?` } }];
  const miss = await recordAndMiss([createCall('2021-03-04')], createCall('2022-05-06'));
  expect(miss.looksGenerated).toBe(true);
  expect(miss.config).toBeUndefined();
});

const CALL_BUILDERS_BY_SELECTOR = {
  'header:x-amz-target': (name, values) => ['/', { json: values, headers: { 'x-amz-target': `Db.${name}` } }],
  'form:Action': (Action, values) => ['/', withForm(String(new URLSearchParams({ Action, ...values })))],
  'query:Action': (Action, values) => [`/?${new URLSearchParams({ Action, ...values })}`],
};

test.for(Object.keys(CALL_BUILDERS_BY_SELECTOR))(
  'selects the nearest recording from the operation that %s names',
  async (selector) => {
    const createCall = CALL_BUILDERS_BY_SELECTOR[selector];
    const otherCalls = ['Delete', 'Drop', 'Erase', 'Forget'].map((name) => createCall(name, { table: 'a', key: 'b' }));
    const miss = await recordAndMiss(
      [...otherCalls, createCall('Get', { table: 'c', key: 'd' })],
      createCall('Get', { table: 'a', key: 'b' }),
    );
    expect(miss.differences.map(({ recorded }) => recorded)).toEqual(['"c"', '"d"']);

    const unknownOperationMiss = await recordAndMiss(
      otherCalls.slice(0, 1),
      createCall('Get', { table: 'a', key: 'b' }),
    );
    expect(unknownOperationMiss.differences.map((difference) => difference.selector)).toEqual([selector]);
    expect(unknownOperationMiss.config).toBeUndefined();
  },
);

test('responds to a SOAP miss with a Fault and status 500, and disables retries on every miss', async () => {
  const { send } = await startReplay(new Project());
  const fault = await send('/', withSoap('<Get/>'));
  const plainMiss = await send('/');
  expect([fault.status, fault.result, plainMiss.status]).toEqual([500, 'miss', 501]);
  expect(fault.text).toContain('<soap:Fault>');
  for (const { headers } of [fault, plainMiss])
    expect(headers).toMatchObject({ 'x-should-retry': 'false', 'stripe-should-retry': 'false' });
});

test('returns a miss whose message the AWS SDKs report without retrying', async () => {
  const { url } = await startReplay(new Project());
  const settings = { endpoint: url, region: 'us-east-1', credentials: { accessKeyId: 'a', secretAccessKey: 'b' } };
  const expectedError = { message: expect.stringContaining('No recording matches'), $metadata: { attempts: 1 } };
  await expect(new S3({ ...settings, forcePathStyle: true }).listBuckets({})).rejects.toMatchObject(expectedError);
  await expect(new DynamoDB(settings).listTables({})).rejects.toMatchObject(expectedError);
});
