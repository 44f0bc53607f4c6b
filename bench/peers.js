// Other record-and-replay servers. Each records the workload in its own format, and is restarted to replay it.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync } from 'node:fs';
import { findFreePort, resolveBenchPath, startServer } from './harness.js';
import { JSON_WORKLOAD, sendAllRequests, sendPost } from './workload.js';

const WIREMOCK_FLAGS = [
  ...['--bind-address', '127.0.0.1', '--port', '0'],
  ...['--disable-banner', '--disable-request-logging', '--disable-gzip', '--disable-response-templating'],
];

export function installPeers() {
  if (!existsSync(resolveBenchPath('peers/node_modules')))
    execFileSync('npm', ['ci'], { cwd: resolveBenchPath('peers'), stdio: ['ignore', 2, 2] });
}

function startWireMock(directory, ...flags) {
  const buildDirectory = resolveBenchPath('peers/node_modules/wiremock/build');
  const jar = `${buildDirectory}/${readdirSync(buildDirectory).find((name) => name.endsWith('.jar'))}`;
  return startServer(['java', '-jar', jar, '--root-dir', directory, ...WIREMOCK_FLAGS, ...flags], /port:\s+(\d+)/);
}

const startTalkback = (...args) => startServer([process.execPath, resolveBenchPath('peers/talkback.cjs'), ...args]);

async function startProxay(directory, ...flags) {
  const bin = resolveBenchPath('peers/node_modules/proxay/dist/cli.js');
  const port = await findFreePort();
  return startServer([process.execPath, bin, '--tapes-dir', directory, '--port', port, ...flags], /port (\d+)/);
}

export const PEERS = {
  WireMock: {
    // The JVM's JIT compiler needs this long to reach full speed.
    warmUpSeconds: 20,
    async record(directory, upstreamUrl, count) {
      mkdirSync(`${directory}/mappings`, { recursive: true });
      const server = await startWireMock(directory);
      const spec = {
        targetBaseUrl: upstreamUrl,
        requestBodyPattern: { matcher: 'equalToJson', ignoreArrayOrder: false, ignoreExtraElements: false },
      };
      await sendPost(`${server.url}/__admin/recordings/start`, 'application/json', JSON.stringify(spec));
      await sendAllRequests(server.url, JSON_WORKLOAD, count);
      await sendPost(`${server.url}/__admin/recordings/stop`, 'application/json', '');
      await server.stop();
    },
    replay: (directory) => startWireMock(directory, '--no-request-journal'),
  },
  talkback: {
    async record(directory, upstreamUrl, count) {
      const server = await startTalkback(directory, upstreamUrl, 'NEW');
      await sendAllRequests(server.url, JSON_WORKLOAD, count, 1);
      await server.stop();
    },
    replay: (directory, upstreamUrl) => startTalkback(directory, upstreamUrl, 'DISABLED'),
  },
  proxay: {
    async record(directory, upstreamUrl, count) {
      const server = await startProxay(directory, '--mode', 'record', '--host', upstreamUrl);
      await sendAllRequests(server.url, JSON_WORKLOAD, count, 1);
      await server.stop();
    },
    replay: (directory) => startProxay(directory, '--mode', 'replay'),
  },
};
