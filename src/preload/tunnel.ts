import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';

const END_OF_HEAD = '\r\n\r\n';

/**
 * Writes a CONNECT request for `authority` to `socket`, which is connecting to `proxy`, and removes the response from
 * its readable side. Clients expect a socket synchronously, so their data follows the request without waiting for that
 * response.
 */
export function requestTunnel(socket: Socket, proxy: URL, authority: string): void {
  const credentials = Buffer.from(decodeURIComponent(`${proxy.username}:${proxy.password}`)).toString('base64');
  const authorization = proxy.password && `\r\nProxy-Authorization: Basic ${credentials}`;
  socket.write(`CONNECT ${authority} HTTP/1.1\r\nHost: ${authority}${authorization}${END_OF_HEAD}`);

  let buffer = Buffer.alloc(0);
  socket.push = (chunk: Buffer | null) => {
    if (chunk) buffer = Buffer.concat([buffer, chunk]);
    const headEnd = buffer.indexOf(END_OF_HEAD);
    if (chunk && headEnd < 0) return true;
    Reflect.deleteProperty(socket, 'push');
    const [statusLine = ''] = buffer.toString('latin1').split('\r\n', 1);
    if (!chunk || !/^HTTP\/1\.\d 2/.test(statusLine)) {
      const error = new Error(
        `wsrec did not open a tunnel to ${authority}: ${statusLine || 'it closed the connection'}`,
      );
      socket.destroy(Object.assign(error, { code: 'ECONNREFUSED' }));
      return false;
    }
    const remainingBytes = buffer.subarray(headEnd + END_OF_HEAD.length);
    return remainingBytes.length === 0 || socket.push(remainingBytes);
  };
}

/**
 * Wraps `socket` in a plain `Duplex`. TLS and HTTP/2 take over the native handle of a `Socket`, and would read the
 * CONNECT response.
 */
export function toDuplex(socket: Socket): Duplex {
  const stream = new Duplex({
    allowHalfOpen: false,
    read: () => void socket.resume(),
    write: (chunk: Buffer, _, callback) => void socket.write(chunk, callback),
    final: (callback) => void socket.end(callback),
    destroy(error, callback) {
      socket.destroy();
      callback(error);
    },
  });
  socket.on('data', (chunk) => stream.push(chunk) || socket.pause());
  socket.on('end', () => stream.push(null)).on('error', (error) => stream.destroy(error));
  return stream;
}

/**
 * Forwards `ref` and `unref` from `wrapper`, which runs over `toDuplex(socket)`, so that an idle socket lets the
 * process exit.
 */
export function forwardRefCalls<Wrapper extends object>(wrapper: Wrapper, socket: Socket): Wrapper {
  const createDelegate = (name: 'ref' | 'unref') => (): Wrapper => {
    socket[name]();
    return wrapper;
  };
  return Object.assign(wrapper, { ref: createDelegate('ref'), unref: createDelegate('unref') });
}
