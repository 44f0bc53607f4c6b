import type { Socket } from 'node:net';
import type { CancellationSource } from '../../context/upstream.js';
import { getErrorCode } from '../../exchange/errors.js';
import type { Limits } from '../../exchange/limits.js';
import type { Response } from '../../exchange/response.js';
import type { Dialer, DialOptions } from './dialer.js';
import type { Http1Client, PoolKind } from './http1-client.js';
import type { Http2Client } from './http2-client.js';
import { isLoopback, isWildcardAddress, stripIpv4MappedPrefix } from '../hosts.js';
import { waitForCheckPhase } from '../concurrency/event-loop.js';
import { UPSTREAM_PROTOCOL_ERROR } from './errors.js';
import type { Destination, UpstreamRequest } from './destinations.js';

/** Owns the dialer and the HTTP clients for upstreams. Each is loaded on first use, so `serve` loads none of them. */
export class UpstreamConnections {
  /** The addresses that wsrec listens on, for loop detection. Set by the listener. */
  listenAddresses: { address: string; port: number }[] = [];
  #dialer: Promise<Dialer> | undefined;
  #http1Client: Promise<Http1Client> | undefined;
  #http2Client: Promise<Http2Client> | undefined;
  readonly #pinnedClients = new WeakMap<Socket, Promise<Http1Client>>();
  readonly #http2OnlyOrigins = new Set<string>();
  readonly #connectionsByTlsOptions = new Map<string, UpstreamConnections>();

  constructor(private readonly options: DialOptions & { readonly limits: Limits }) {}

  get dialer(): Promise<Dialer> {
    this.#dialer ??= import('./dialer.js').then(
      ({ Dialer }) => new Dialer(this.options, (socket) => this.#isSelfConnection(socket)),
    );
    return this.#dialer;
  }

  get http2Client(): Promise<Http2Client> {
    this.#http2Client ??= import('./http2-client.js').then(
      async ({ Http2Client }) => new Http2Client(await this.dialer, this.options),
    );
    return this.#http2Client;
  }

  /**
   * Sends `request` over HTTP/1.1, whichever version the client used. Falls back to HTTP/2 for an origin that rejects
   * it.
   */
  async send(destination: Destination, request: UpstreamRequest, cancellation: CancellationSource): Promise<Response> {
    const { origin } = destination.url;
    if (this.#http2OnlyOrigins.has(origin)) return (await this.http2Client).send(destination, request, cancellation);
    const client = request.pinnedSocket ? this.#getPinnedClient(request.pinnedSocket) : this.#getSharedClient();
    try {
      await waitForCheckPhase();
      const response = await (await client).send(destination, request, cancellation);
      await waitForCheckPhase();
      return response;
    } catch (error) {
      if (getErrorCode(error) !== UPSTREAM_PROTOCOL_ERROR) throw error;
      const response = await (await this.http2Client).send(destination, request, cancellation);
      this.#http2OnlyOrigins.add(origin);
      return response;
    }
  }

  /** Returns an instance that uses `upstreamTls`. Connections with different certificates cannot share a pool. */
  withTls(upstreamTls: DialOptions['upstreamTls']): UpstreamConnections {
    const key = JSON.stringify(upstreamTls);
    let connections = this.#connectionsByTlsOptions.get(key);
    if (!connections) {
      connections = new UpstreamConnections({ ...this.options, upstreamTls });
      connections.listenAddresses = this.listenAddresses;
      this.#connectionsByTlsOptions.set(key, connections);
    }
    return connections;
  }

  async close(): Promise<void> {
    for (const connections of this.#connectionsByTlsOptions.values()) await connections.close();
    (await this.#http1Client)?.close();
    (await this.#http2Client)?.close();
  }

  async #createHttp1Client(poolKind: PoolKind): Promise<Http1Client> {
    const { Http1Client } = await import('./http1-client.js');
    return new Http1Client(await this.dialer, this.options, poolKind);
  }

  #getSharedClient(): Promise<Http1Client> {
    this.#http1Client ??= this.#createHttp1Client('shared');
    return this.#http1Client;
  }

  /** Returns a client whose connections serve only `clientSocket` and close with it. */
  #getPinnedClient(clientSocket: Socket): Promise<Http1Client> {
    const existingClient = this.#pinnedClients.get(clientSocket);
    if (existingClient) return existingClient;
    const newClient = this.#createHttp1Client('pinned');
    this.#pinnedClients.set(clientSocket, newClient);
    clientSocket.once('close', () => {
      newClient.then(
        (client) => client.close(),
        () => undefined,
      );
    });
    return newClient;
  }

  /** Checks the connected socket and not the URL, because any hostname may resolve to this machine. */
  #isSelfConnection({ remoteAddress = '', remotePort, localAddress }: Socket): boolean {
    const listenAddress = this.listenAddresses.find(({ port }) => port === remotePort);
    if (!listenAddress) return false;
    if (stripIpv4MappedPrefix(remoteAddress) === listenAddress.address) return true;
    const isLocalPeer = isLoopback(remoteAddress) || remoteAddress === localAddress;
    return isWildcardAddress(listenAddress.address) && isLocalPeer;
  }
}
