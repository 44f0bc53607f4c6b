// The reference for recording: a plain forwarder that writes each response to a file before returning it.
import { mkdtempSync, renameSync, writeFileSync } from 'node:fs';
import { Agent, createServer } from 'node:http';
import { createProxyServer } from 'http-proxy-3';

const directory = mkdtempSync('saved-');
let fileCount = 0;
const agent = new Agent({ keepAlive: true });
const proxy = createProxyServer({ target: process.argv[2], agent, selfHandleResponse: true });
proxy.on('proxyRes', (upstreamResponse, _, response) => {
  const chunks = [];
  upstreamResponse.on('data', (chunk) => chunks.push(chunk));
  upstreamResponse.on('end', () => {
    const body = Buffer.concat(chunks);
    const file = `${directory}/${fileCount++}.json`;
    writeFileSync(
      `${file}.tmp`,
      JSON.stringify({ headers: upstreamResponse.rawHeaders, json: JSON.parse(body) }, null, 2),
    );
    renameSync(`${file}.tmp`, file);
    response.writeHead(upstreamResponse.statusCode, upstreamResponse.headers).end(body);
  });
});
const server = createServer((request, response) => proxy.web(request, response, () => response.destroy()));
server.listen(0, '127.0.0.1', () => console.log(`127.0.0.1:${server.address().port}`));
