// A plain http-proxy-3 forwarder, with keep-alive.
import { Agent, createServer } from 'node:http';
import { createProxyServer } from 'http-proxy-3';

const proxy = createProxyServer({ target: process.argv[2], agent: new Agent({ keepAlive: true }) });
const server = createServer((request, response) => proxy.web(request, response, () => response.destroy()));
server.listen(0, '127.0.0.1', () => console.log(`127.0.0.1:${server.address().port}`));
