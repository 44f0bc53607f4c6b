import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { Project } from '../support/project.js';
import { getOperationPath } from '../support/protocols.js';
import { recordTraffic, replayTraffic } from '../support/runs.js';
import { createShopClient, PROTO, startShop } from '../support/shop.js';

/** `Get` responds with a counter. `List` sends a message after each `Get`. */
function startCounter() {
  let count = 0;
  let subscriber;
  return startShop({
    Get(_, done) {
      done(null, { name: String(++count) });
      subscriber?.write({ name: `count ${count}` });
    },
    List(call) {
      subscriber = call;
      call.sendMetadata(new call.metadata.constructor());
      if (call.request.name === 'greet') call.write({ name: 'welcome' });
    },
  });
}

const ignoreError = () => {};

/** Each function opens a stream, and returns the function that closes it. */
const STREAMS = {
  async 'a bidirectional stream'(client) {
    const call = client.Chat();
    await once(call, 'data');
    call.write({ name: 'hello' });
    await once(call, 'data');
    return () => once(call.end(), 'status');
  },
  async 'a bidirectional stream with no client message yet'(client) {
    const call = client.Chat();
    await once(call, 'data');
    return () => once(call.end({ name: 'hello' }), 'status');
  },
  async 'a client stream'(client) {
    const call = client.Sum(ignoreError);
    await new Promise((resolve) => call.write({ name: 'hello' }, resolve));
    return () => once(call.end(), 'status');
  },
  async 'a server stream'(client) {
    const call = client.List({ name: 'greet' }).on('error', ignoreError);
    await once(call, 'data');
    return () => call.cancel();
  },
  async 'a server stream with no message yet'(client) {
    const call = client.List({ name: 'quiet' }).on('error', ignoreError).resume();
    await once(call, 'metadata');
    return () => call.cancel();
  },
};

describe.for(Object.keys(STREAMS))('during %s', (streamName) => {
  describe.for([false, true])('with `writes: %s` for the call', (writes) => {
    test.for(['open get get get close', 'get open get get close', 'get open get close get', 'open get close get get'])(
      'replays the responses in order for: %s',
      async (steps) => {
        const project = new Project({ protos: [PROTO], operations: { [getOperationPath('Get')]: { writes } } });
        const runSteps = async ({ url }) => {
          const client = createShopClient(url);
          const names = [];
          let closeStream;
          for (const step of steps.split(' ')) {
            if (step === 'get') names.push(...(await client.get({})).names);
            else if (step === 'open') closeStream = await STREAMS[streamName](client.raw);
            else await closeStream();
          }
          client.raw.close();
          return names;
        };
        expect(await recordTraffic(project, await startCounter(), runSteps)).toEqual(['1', '2', '3']);
        expect(await replayTraffic(project, runSteps)).toEqual(['1', '2', '3']);
      },
    );
  });
});
