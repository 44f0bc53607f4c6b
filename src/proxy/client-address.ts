import type { Channel } from './channel.js';
import type { ProxyContext } from './context.js';
import { addBrackets } from './hosts.js';

const AUTHORITY_PATTERN = /^([\w.-]+|\[[\da-f:.]+\])(:\d+)?$/i;

/** Returns the origin at which the client reached wsrec. */
export const getClientOrigin = (channel: Channel): string =>
  `${channel.connection.isSecure ? 'https' : 'http'}://${getClientAuthority(channel)}`;

/** Returns the origin at which the client of `channel` reaches the port of the upstream `name`, or the main port. */
export const getPortOrigin = (channel: Channel, { router }: ProxyContext, name: string): string =>
  `${getClientOrigin(channel).replace(/:\d+$/, '')}:${router.listenPorts.get(name) ?? ''}`;

/**
 * Returns the request's `Host`, or the socket's local address if `Host` is missing or malformed.
 * The result is written into responses, so it must be a valid authority.
 */
export function getClientAuthority({ connection, headers }: Channel): string {
  const host = headers.get('host') ?? '';
  if (AUTHORITY_PATTERN.test(host)) return host;
  const { localAddress = '', localPort = '' } = connection.socket;
  return `${addBrackets(localAddress)}:${localPort}`;
}
