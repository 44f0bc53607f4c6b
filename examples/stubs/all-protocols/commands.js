// The same observatory from the command line, with wsrec in the background.
import { mkdirSync, readdirSync } from 'node:fs';
import { checkResult, createHttpClient, runWsrec, enterTemporaryCopy } from '../support.js';

enterTemporaryCopy(import.meta.url);

const [url] = (await runWsrec('serve', '--detach', '--port', '0')).match(/http:\S+$/);
try {
  // The gRPC commands need no .proto file, since wsrec serves reflection. `add` finds the detached wsrec.
  const { host } = new URL(url);
  const [methods, aimOutput, validationOutput, seeing] = await Promise.all([
    runWsrec('grpc', 'list', host),
    runWsrec('grpc', 'call', host, 'observatory.Dome/Aim', '{"star": "Altair"}'),
    runWsrec('graphql', 'validate', 'sky.graphql'),
    runWsrec('graphql', 'query', `${url}/graphql`, '{ seeing }'),
    runWsrec('add', '--path', '/clouds', '--body', 'none'),
  ]);
  checkResult('wsrec grpc list', methods, /Aim.*Track/s);
  checkResult('wsrec grpc call', JSON.parse(aimOutput), { star: 'Altair', azimuth: 140 });
  checkResult('wsrec graphql validate', validationOutput, /is valid/);
  checkResult('wsrec graphql query', JSON.parse(seeing).data, { seeing: 0.8 });
  checkResult('wsrec add', (await createHttpClient(url)('GET /clouds')).text, 'none');
} finally {
  await runWsrec('stop');
}

mkdirSync('fresh');
process.chdir('fresh');
await runWsrec('init', '--template', 'grpc');
checkResult('wsrec init', readdirSync('.').includes('wsrec.yaml'), true);
