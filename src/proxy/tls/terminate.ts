import { TLSSocket } from 'node:tls';
import { getErrorCode } from '../../exchange/errors.js';
import type { ClientConnection } from '../channel.js';
import { stripBrackets, stripIpv4MappedPrefix } from '../hosts.js';
import type { CertificateAuthority } from './authority.js';

/**
 * Performs the server side of a TLS handshake, with a certificate for the host that the client requests. Resolves to
 * `undefined` if the client disconnects, and rejects if it sends a TLS alert.
 */
export function terminateTls(
  connection: ClientConnection,
  authority: CertificateAuthority,
  requestCert: boolean,
): Promise<ClientConnection | undefined> {
  if (connection.socket.destroyed) return Promise.resolve(undefined);
  // The fallback for a client that sends no SNI, as when it connects to an IP address.
  const dialedHost = connection.tunnelAuthority?.replace(/:\d+$/, '') ?? connection.socket.localAddress ?? 'localhost';
  const host = stripIpv4MappedPrefix(stripBrackets(dialedHost));
  const socket = new TLSSocket(connection.socket, {
    isServer: true,
    // Stubs verify the client certificate, and reject it with an HTTP status.
    requestCert,
    rejectUnauthorized: false,
    ALPNProtocols: ['h2', 'http/1.1', 'http/1.0'],
    secureContext: authority.getSecureContext(host),
    SNICallback: (serverName, callback) =>
      callback(null, authority.getSecureContext(/^[\w.-]{1,253}$/.test(serverName) ? serverName : host)),
  });
  return new Promise((resolve, reject) => {
    socket.once('secure', () => resolve({ ...connection, socket, isSecure: true }));
    socket.once('close', () => resolve(undefined));
    socket.on('error', (error: Error) => {
      socket.destroy();
      if (!/ALERT/.test(getErrorCode(error))) return;
      reject(
        new Error(`A client rejected wsrec's certificate for ${host}. Make it trust the one that "wsrec ca" prints.`),
      );
    });
  });
}
