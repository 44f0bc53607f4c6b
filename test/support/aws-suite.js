/**
 * An integration suite that uses the AWS SDK. Its only dependency on wsrec is WSREC_URL.
 *
 *     node aws-suite.js s3|dynamodb [TEST...]
 *
 * It prints `ok TEST` or `not ok TEST` for each test, and exits with status 1 if any test fails.
 */
import assert from 'node:assert/strict';
import { createHash, randomBytes, randomUUID } from 'node:crypto';

let lastTimestamp = 0;
const NAME_GENERATORS = {
  uuid: () => `orders-${randomUUID()}`,
  // About 1 in 650 pairs of 8 base-36 characters is not learned, e.g. because both resemble words. A digit between
  // letters rules that out. test/unit/matching/generated/ asserts the rate for unrestricted names.
  short() {
    for (;;) {
      const suffix = Math.random().toString(36).slice(2, 10);
      if (/[a-z]\d+[a-z]/.test(suffix)) return `orders-${suffix}`;
    }
  },
  // Timestamps strictly increase: a table and a key recorded with the same name would be ambiguous in a response.
  clock() {
    lastTimestamp = Math.max(Date.now(), lastTimestamp + 1);
    return `orders-${lastTimestamp}`;
  },
};

const clientConfig = {
  endpoint: new URL(process.env.WSREC_URL).origin,
  region: 'us-east-1',
  maxAttempts: 1,
  // s3rver accepts only this access key id. Neither s3rver nor dynalite verifies signatures.
  credentials: { accessKeyId: 'S3RVER', secretAccessKey: randomBytes(20).toString('hex') },
};

/** Each factory returns a test function, which takes a name generator and a `testName` that makes its data unique. */
const TEST_FACTORIES = {
  async s3() {
    const { S3 } = await import('@aws-sdk/client-s3');
    const s3 = new S3({ ...clientConfig, forcePathStyle: true });
    return async (generateName, testName) => {
      const Bucket = generateName();
      const Key = `reports/${generateName()} & co.txt`;
      await s3.createBucket({ Bucket });
      const listKeys = async () => ((await s3.listObjectsV2({ Bucket })).Contents ?? []).map((object) => object.Key);
      assert.deepEqual(await listKeys(), []);

      for (const Body of [`The ${testName} report of ${Bucket}.`, `The ${testName} report of ${Bucket}, corrected.`]) {
        await s3.putObject({ Bucket, Key, Body, ContentType: 'text/plain' });
        const object = await s3.getObject({ Bucket, Key });
        assert.equal(await object.Body.transformToString(), Body);
        assert.equal(object.ContentLength, Body.length);
        assert.equal(object.ETag, `"${createHash('md5').update(Body).digest('hex')}"`);
      }
      assert.deepEqual(await listKeys(), [Key]);
      assert.deepEqual(
        (await s3.listBuckets({})).Buckets.map(({ Name }) => Name),
        [Bucket],
      );

      await s3.deleteObject({ Bucket, Key });
      await assert.rejects(s3.getObject({ Bucket, Key }), { name: 'NoSuchKey' });
      await s3.deleteBucket({ Bucket });
    };
  },

  async dynamodb() {
    const { DynamoDB } = await import('@aws-sdk/client-dynamodb');
    const db = new DynamoDB(clientConfig);
    async function waitForStatus(TableName, status) {
      for (let pollCount = 0; pollCount < 100; pollCount++) {
        const description = await db.describeTable({ TableName }).catch((error) => {
          if (error.name !== 'ResourceNotFoundException') throw error;
        });
        if (description?.Table.TableStatus === status) return description?.Table;
      }
      assert.fail(`${TableName} never became ${status ?? 'absent'}`);
    }
    return async (generateName, testName) => {
      const TableName = generateName();
      const Key = { id: { S: generateName() } };
      await db.createTable({
        TableName,
        KeySchema: [{ AttributeName: 'id', KeyType: 'HASH' }],
        AttributeDefinitions: [{ AttributeName: 'id', AttributeType: 'S' }],
        BillingMode: 'PAY_PER_REQUEST',
      });
      assert.ok((await waitForStatus(TableName, 'ACTIVE')).TableArn.endsWith(`:table/${TableName}`));
      assert.deepEqual((await db.scan({ TableName })).Items, []);

      for (const text of [`The ${testName} row of ${TableName}.`, `The ${testName} row of ${TableName}, corrected.`]) {
        const Item = { ...Key, text: { S: text } };
        await db.putItem({ TableName, Item });
        assert.deepEqual((await db.getItem({ TableName, Key })).Item, Item);
        const batch = await db.batchGetItem({ RequestItems: { [TableName]: { Keys: [Key] } } });
        assert.deepEqual(batch.Responses, { [TableName]: [Item] });
        assert.deepEqual((await db.scan({ TableName })).Items, [Item]);
      }
      assert.deepEqual((await db.listTables({})).TableNames, [TableName]);

      await db.deleteItem({ TableName, Key });
      assert.equal((await db.getItem({ TableName, Key })).Item, undefined);
      await db.deleteTable({ TableName });
      await waitForStatus(TableName, undefined);
    };
  },
};

/**
 * `uuid` and `another` start with the same requests, so `another`, run alone, first matches the recording of `uuid`.
 */
const TESTS = {
  uuid: NAME_GENERATORS.uuid,
  short: NAME_GENERATORS.short,
  clock: NAME_GENERATORS.clock,
  another: NAME_GENERATORS.uuid,
};

const [service, ...selectedTests] = process.argv.slice(2);
const runTest = await TEST_FACTORIES[service]();
for (const name of selectedTests.length > 0 ? selectedTests : Object.keys(TESTS)) {
  try {
    await runTest(TESTS[name], name);
    console.log(`ok ${name}`);
  } catch (error) {
    console.log(`not ok ${name}`);
    console.error(error.stack);
    process.exitCode = 1;
  }
}
