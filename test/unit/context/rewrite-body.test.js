import { expect, test } from 'vitest';
import { rewriteBody } from '../../../src/context/rewrite-body.js';
import { Body } from '../../../src/exchange/body.js';
import { HeaderList } from '../../../src/exchange/headers.js';
import { DEFAULT_LIMITS } from '../../../src/exchange/limits.js';
import { createStreamingResponse } from '../../../src/exchange/streaming-response.js';

/** Calls `rewriteBody` on a streaming response of four parts, which exceeds `parseSize` after the second. */
async function rewriteOversizedResponse() {
  const source = { isClosed: false };
  async function* generateParts(response) {
    try {
      for (const text of ['aa', 'bb', 'cc', 'dd']) yield { body: new Body(Buffer.from(text)), at: 0 };
      response.trailers = new HeaderList(['Checksum', '7']);
    } finally {
      source.isClosed = true;
    }
  }
  const streamingResponse = createStreamingResponse(
    { status: 200, headers: HeaderList.EMPTY, trailers: HeaderList.EMPTY, at: 0 },
    generateParts,
  );
  const options = { limits: { ...DEFAULT_LIMITS, parseSize: 3 }, rewriteBodies: true };
  return { source, response: await rewriteBody(streamingResponse, () => Body.EMPTY, options) };
}

test('passes a response that exceeds parseSize through unchanged, with its trailers', async () => {
  const { response } = await rewriteOversizedResponse();
  let text = '';
  for await (const { body } of response.parts) text += body.bytes;
  expect([text, response.trailers.get('checksum')]).toEqual(['aabbccdd', '7']);
});

test('closes the source when the client disconnects while the buffered parts are sent', async () => {
  const { source, response } = await rewriteOversizedResponse();
  await response.parts.next();
  expect(source.isClosed).toBe(false);
  await response.parts.return();
  expect(source.isClosed).toBe(true);
});
