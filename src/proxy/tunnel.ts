import type { Socket } from 'node:net';
import type { ClientConnection } from './channel.js';
import type { ProxyContext } from './context.js';
import { getPort } from './hosts.js';
import type { Http1Channel } from './http/channel.js';
import { sendRejection, createRejectedRequest } from './http/rejection.js';
import { awaitConnection } from './upstream/errors.js';

const CONNECTION_ESTABLISHED = 'HTTP/1.1 200 Connection established\r\n\r\n';

/**
 * Handles a CONNECT request. A direct or passthrough host gets an opaque tunnel. For any other host no upstream
 * connection is opened: the socket goes to `acceptConnection`, so each request in it reaches the pipeline. Never
 * rejects.
 */
export async function handleConnect(
  { router, connections, pipeline }: ProxyContext,
  channel: Http1Channel,
  acceptConnection: (connection: ClientConnection) => void,
): Promise<void> {
  const { socket } = channel.connection;
  try {
    const { serviceUrl, kind, upstreamName } = router.routeTunnel(channel.connection, channel.url, channel.headers);
    let upstreamSocket: Socket | undefined;
    if (kind === 'passthrough') {
      const dialer = await connections.dialer;
      upstreamSocket = await awaitConnection(serviceUrl.host, dialer.connectRaw(serviceUrl));
    }
    channel.output.detachSocket(socket);
    socket.write(CONNECTION_ESTABLISHED);
    if (upstreamSocket) pipeSockets(socket, upstreamSocket);
    else if (kind === 'self') acceptConnection({ socket, isSecure: false, upstreamName });
    else
      acceptConnection({ socket, isSecure: false, tunnelAuthority: `${serviceUrl.hostname}:${getPort(serviceUrl)}` });
  } catch (error) {
    await sendRejection(channel, pipeline.reject(createRejectedRequest(channel), error));
  }
}

function pipeSockets(clientSocket: Socket, upstreamSocket: Socket): void {
  if (clientSocket.destroyed) {
    upstreamSocket.destroy();
    return;
  }
  clientSocket.on('close', () => upstreamSocket.destroy()).pipe(upstreamSocket);
  upstreamSocket.on('close', () => clientSocket.destroySoon()).pipe(clientSocket);
}
