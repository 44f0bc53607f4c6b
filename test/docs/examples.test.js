import { expect, test } from 'vitest';
import { launchProcess, ROOT } from '../support/project.js';

test.for([
  ['grpc', 'IBM is at 14250\nIBM is at 14275\n'],
  ['websocket', 'ready\nIBM is at 14250\nclosed with 1000\n'],
  ['http2', '{"symbol":"IBM","price":142.5} over HTTP/2\n'],
  ['forward-proxy', '{"symbol":"IBM","price":142.5}\n'],
])('the %s example prints the same output when recorded and replayed', async ([name, output]) => {
  const run = await launchProcess([process.execPath, `examples/${name}.js`], { cwd: ROOT }).exited;
  expect(run).toMatchObject({
    status: 0,
    stdout: output + output,
    stderr: expect.stringMatching(/1 recorded[^]*1 replayed/),
  });
});

test('the quotes example records, replays with a dummy token, and explains a miss', async () => {
  expect(await launchProcess([process.execPath, 'examples/quotes.js'], { cwd: ROOT }).exited).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/3 recorded[^]*3 replayed[^]*ignore: \[\$\.requestId\][^]*1 missed/),
  });
});
