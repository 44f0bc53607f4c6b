// Sends unary calls with node:http2, because wrk has no HTTP/2 and a grpc-js client would be the bottleneck.
import assert from 'node:assert/strict';
import { connect } from 'node:http2';

const CONCURRENCY = 16;
const HEADERS = {
  ':method': 'POST',
  ':path': '/bench.Orders/Place',
  'content-type': 'application/grpc',
  te: 'trailers',
};

const encodeStringField = (tag, text) => [tag, text.length, ...Buffer.from(text)];

function encodeFrame(number) {
  const message = [...encodeStringField(0x0a, `customer-${number}`), ...encodeStringField(0x12, 'n'.repeat(120))];
  return Buffer.from([0, 0, 0, 0, message.length, ...message]);
}

/** Resolves to whether the call returned status OK and a complete response. */
function sendCall(session, frame) {
  return new Promise((resolve, reject) => {
    let byteCount = 0;
    let status;
    session
      .request(HEADERS)
      .on('error', reject)
      .on('data', (chunk) => {
        byteCount += chunk.length;
      })
      .on('trailers', (trailers) => {
        status = trailers['grpc-status'];
      })
      .on('close', () => resolve(status === '0' && byteCount > 1000))
      .end(frame);
  });
}

/** Returns the calls per second for `count` distinct messages, repeated for `seconds` or, without it, sent once each. */
export async function measureGrpcRate(url, count, seconds) {
  const frames = Array.from({ length: count }, (_, number) => encodeFrame(number));
  const session = connect(url);
  const startTime = performance.now();
  let sentCount = 0;
  const shouldContinue = () => (seconds ? performance.now() - startTime < seconds * 1000 : sentCount < count);
  const runClient = async () => {
    while (shouldContinue()) {
      const frame = frames[sentCount++ % count];
      assert(await sendCall(session, frame), `A gRPC call to ${url} failed`);
    }
  };
  await Promise.all(Array.from({ length: CONCURRENCY }, runClient));
  session.close();
  return (1000 * sentCount) / (performance.now() - startTime);
}
