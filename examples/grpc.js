// A streaming gRPC call. The service has reflection, so the recording holds JSON.
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { ReflectionService } from '@grpc/reflection';
import { getClientCommand, recordAndReplay } from './record-and-replay.js';

const definition = loadSync(fileURLToPath(new URL('quotes.proto', import.meta.url)), { longs: String });
const { Quotes } = grpc.loadPackageDefinition(definition).example;

if (process.env.WSREC_URL) {
  const client = new Quotes(new URL(process.env.WSREC_URL).host, grpc.credentials.createInsecure());
  for await (const { cents } of client.Watch({ symbol: 'IBM' })) console.log(`IBM is at ${cents}`);
  client.close();
} else {
  const server = new grpc.Server();
  server.addService(Quotes.service, {
    Watch(call) {
      for (const cents of [14250, 14275]) call.write({ cents });
      call.end();
    },
  });
  new ReflectionService(definition).addToServer(server);
  const port = await promisify(server.bindAsync).call(server, '127.0.0.1:0', grpc.ServerCredentials.createInsecure());
  await recordAndReplay({
    service: { url: `http://127.0.0.1:${port}`, close: () => server.forceShutdown() },
    client: getClientCommand(import.meta.url),
  });
}
