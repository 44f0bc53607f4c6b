// Tests of the store service, written with no thought of replay. An argument runs those whose name contains it.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';

const sendRequest = async (method, path, body) => (await fetch(process.env.WSREC_URL + path, { method, body })).json();

const TESTS = {
  async 'a bucket with a random name lists its keys'() {
    const bucket = `orders-${randomUUID()}`;
    const key = `report-${Date.now()}`;
    await sendRequest('PUT', `/${bucket}`);
    await sendRequest('PUT', `/${bucket}/${key}`, 'paid');
    assert.deepEqual(await sendRequest('GET', `/${bucket}`), { bucket, keys: [key] });
  },
  async 'the theme can be dark'() {
    await sendRequest('PUT', '/shared/theme', 'dark');
    assert.equal((await sendRequest('GET', '/shared/theme')).value, 'dark');
  },
  async 'the theme can be light'() {
    await sendRequest('PUT', '/shared/theme', 'light');
    assert.equal((await sendRequest('GET', '/shared/theme')).value, 'light');
  },
};

for (const [name, runTest] of Object.entries(TESTS).filter(([title]) => title.includes(process.argv[2] ?? ''))) {
  try {
    await runTest();
    console.log(`ok  ${name}`);
  } catch (error) {
    console.log(`FAILED  ${name}\n${error.message}`);
    process.exitCode = 1;
  }
}
