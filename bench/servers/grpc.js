// A grpc-js server that returns a constant response.
import grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';

const { Orders } = grpc.loadPackageDefinition(loadSync(process.argv[2])).bench;
const receipt = { text: 'x'.repeat(1000) };
const server = new grpc.Server();
server.addService(Orders.service, { Place: (_, callback) => callback(null, receipt) });
server.bindAsync('127.0.0.1:0', grpc.ServerCredentials.createInsecure(), (_, port) => console.log(`127.0.0.1:${port}`));
