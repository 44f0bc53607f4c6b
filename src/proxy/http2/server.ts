import { createServer, type IncomingHttpHeaders, type ServerHttp2Session, type ServerHttp2Stream } from 'node:http2';
import type { Limits } from '../../exchange/limits.js';
import type { ClientConnection } from '../channel.js';
import { Http2Channel } from './channel.js';

/** Serves HTTP/2 on `connection`. Returns a function that closes the session once its open streams have ended. */
export function serveHttp2(
  connection: ClientConnection,
  limits: Limits,
  onRequest: (channel: Http2Channel) => void,
): () => void {
  const server = createServer({
    maxSessionMemory: 1024,
    maxHeaderListPairs: 10_000,
    settings: { maxHeaderListSize: Math.min(limits.headerSize, 2 ** 24) },
  });
  let session: ServerHttp2Session | undefined;
  server.on('session', (newSession) => (session = newSession));
  server.on('stream', (stream: ServerHttp2Stream, headers: IncomingHttpHeaders, _: number, rawHeaders?: string[]) => {
    onRequest(new Http2Channel(connection, stream, headers, rawHeaders));
  });
  // Any TLS handshake is complete, but only a `tls.Server` clears `secureConnecting`, which `node:http2` waits on.
  server.emit('connection', Object.assign(connection.socket, { secureConnecting: false, allowHalfOpen: false }));
  return () => session?.close();
}
