import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { buffer } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';

/**
 * Starts an HTTP server on loopback, or an HTTPS server if `tls` is set.
 *
 * `respond` receives each request, extended with `body` and a 1-based `number`. It either writes the response itself or
 * returns the body as a string, a Buffer or a JSON object. The default body is "reply N".
 */
export async function startUpstream(respond = ({ number }) => `reply ${number}`, tls) {
  const requests = [];
  const sockets = new Set();
  const server = (tls ? https : http).createServer({ ...tls, maxHeaderSize: 1 << 20 }, async (request, response) => {
    request.body = await buffer(request).catch(() => undefined);
    if (!request.body) return;
    request.number = requests.push(request);
    const value = await respond(request, response);
    if (typeof value === 'string' || Buffer.isBuffer(value)) response.end(Buffer.from(value));
    else if (value?.constructor === Object)
      response.setHeader('Content-Type', 'application/json').end(JSON.stringify(value));
  });
  const upstream = { server, requests, sockets, connections: 0 };
  server.on('connection', (socket) => {
    upstream.connections++;
    sockets.add(socket.on('close', () => sockets.delete(socket)));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  upstream.url = `${tls ? 'https' : 'http'}://127.0.0.1:${server.address().port}`;
  upstream.close = () => {
    for (const socket of sockets) socket.destroy();
    return new Promise((resolve) => server.close(resolve));
  };
  onTestFinished(upstream.close);
  return upstream;
}

/** Creates a self-signed certificate for loopback in `project`, and returns its PEM text and file paths. */
export function createCertificate(project, name = 'server') {
  const keyFile = `${name}.key`;
  const certFile = `${name}.pem`;
  const args = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=${name} -keyout ${keyFile} -out ${certFile}`;
  execFileSync('openssl', [...args.split(' '), '-addext', 'subjectAltName=IP:127.0.0.1,DNS:localhost'], {
    cwd: project.dir,
    stdio: 'pipe',
  });
  return {
    key: project.read(keyFile),
    cert: project.read(certFile),
    file: project.path(certFile),
    keyFile: project.path(keyFile),
  };
}

/** Returns a promise, `opened`, and its resolver, `open`, so that a test can wait for an event instead of sleeping. */
export function createLatch() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return { opened, open };
}
