import type { Socket } from 'node:net';
import type { HeaderList } from '../../exchange/headers.js';

/** These schemes authenticate a connection and not a request (RFC 4559, 6). */
const CONNECTION_SCHEME_PATTERN = /^(?:NTLM|Negotiate|Kerberos)(?= )/i;

const authBySocket = new WeakMap<Socket, ConnectionAuth>();

/** The state of connection-based authentication for one client socket. */
export class ConnectionAuth {
  /** The scheme with which each origin has authenticated the connection. */
  readonly #schemesByOrigin = new Map<string, string>();

  /** Returns the state of `socket`, which is created by the first request whose `headers` use such a scheme. */
  static getForSocket(socket: Socket, headers: HeaderList): ConnectionAuth | undefined {
    if (!authBySocket.has(socket) && getConnectionScheme(headers)) authBySocket.set(socket, new ConnectionAuth());
    return authBySocket.get(socket);
  }

  /**
   * Returns the scheme that authenticated the connection to `origin`, unless the request has its own `Authorization`.
   */
  getInheritedScheme(origin: string, headers: HeaderList): string | undefined {
    return headers.has('authorization') ? undefined : this.#schemesByOrigin.get(origin);
  }

  trackResponse(origin: string, headers: HeaderList, status: number): void {
    const scheme = getConnectionScheme(headers);
    if (status === 401) this.#schemesByOrigin.delete(origin);
    else if (scheme) this.#schemesByOrigin.set(origin, scheme);
  }
}

/**
 * Whether `Authorization` holds an NTLM NEGOTIATE_MESSAGE, bare or wrapped for Negotiate (MS-NLMP, 2.2.1.1). After
 * redaction it is indistinguishable from the final message of the handshake.
 */
export function isNtlmNegotiateMessage(headers: HeaderList): boolean {
  const token = headers.get('authorization')?.split(' ')[1] ?? '';
  return Buffer.from(token, 'base64').includes('NTLMSSP\0\x01');
}

const getConnectionScheme = (headers: HeaderList): string | undefined =>
  CONNECTION_SCHEME_PATTERN.exec(headers.get('authorization') ?? '')?.[0];
