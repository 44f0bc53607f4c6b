import { sendRequest } from '../support/client.js';

/** Returns the client of one test. Its requests are named traffic if `cassette` is set, and unnamed otherwise. */
export function createTestClient({ url }, cassette) {
  const cassetteHeaders = cassette ? { 'x-wsrec-cassette': cassette } : {};

  /** @param requestLine a method and a target, such as `GET /docs/1` */
  async function send(requestLine, json, headers) {
    const [method, target] = requestLine.split(' ');
    const response = await sendRequest(url, target, { method, json, headers: { ...cassetteHeaders, ...headers } });
    const isJson = response.headers['content-type']?.startsWith('application/json');
    return { ...response, json: isJson ? JSON.parse(response.text) : undefined };
  }

  return {
    send,
    reset: () => send('POST /__wsrec/reset'),
    /** Reports that the test passed. The response lists the recorded writes that it has not sent. */
    finish: () => send('POST /__wsrec/finish', { passed: true }),
  };
}
