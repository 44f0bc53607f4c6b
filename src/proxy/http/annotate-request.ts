import { MODES } from '../../pipeline/modes.js';
import { INTERNAL_HEADERS } from '../../exchange/internal-headers.js';
import type { Request } from '../../exchange/request.js';
import type { Channel } from '../channel.js';
import { getClientAuthority, getClientOrigin, getPortOrigin } from '../client-address.js';
import type { ProxyContext } from '../context.js';
import type { RequestRoute } from '../routing/router.js';
import { shouldPreserveHost } from '../upstream/signed-host.js';
import { isNtlmNegotiateMessage, type ConnectionAuth } from './connection-auth.js';
import { containsProxyAddress, isProxyAddress } from './proxy-address.js';
import { getProxiedOrigin, getUpstreamName } from '../../exchange/routing/named-origin.js';

/** Adds `INTERNAL_HEADERS` to `request` for the connection and login state that only the proxy has. */
export function annotateRequest(
  request: Request,
  context: ProxyContext,
  { mountPath }: RequestRoute,
  channel: Channel,
  auth: ConnectionAuth | undefined,
): Request {
  const { pipeline, options, openIdProviders, router } = context;
  const { origin, target } = request;
  let { headers } = request;
  const getAddress = (): string => getClientOrigin(channel) + mountPath;
  // An upstream that receives the client's Host may echo it in its response.
  const isHostForwarded = MODES[pipeline.mode].forwards && shouldPreserveHost(target, headers, options);
  const isAddressRelevant =
    !getProxiedOrigin(origin) &&
    (isHostForwarded || containsProxyAddress(request, getClientAuthority(channel), getAddress));
  if (isAddressRelevant && isProxyAddress(getAddress(), channel.connection.socket.localPort))
    headers = headers.with(INTERNAL_HEADERS.address, getAddress());
  const otherAddresses =
    router.listenPorts.size > 1 &&
    !getProxiedOrigin(origin) &&
    findOtherAddresses(request, context, channel, mountPath);
  if (otherAddresses) headers = headers.with(INTERNAL_HEADERS.otherAddresses, otherAddresses);
  const scheme = auth?.getInheritedScheme(origin, headers);
  if (scheme) headers = headers.with(INTERNAL_HEADERS.admitted, `${scheme} yes`);
  if (auth && isNtlmNegotiateMessage(headers)) headers = headers.with(INTERNAL_HEADERS.handshake, 'true');
  if (openIdProviders.addresses.size > 0 && openIdProviders.logins.hasWrongVerifier(request))
    headers = headers.with(INTERNAL_HEADERS.wrongVerifier, 'true');
  return headers === request.headers ? request : request.with({ headers });
}

/** Whether `annotateRequest` has marked `request` with the address of one of wsrec's ports. */
export const hasProxyAddress = ({ headers }: Request): boolean =>
  headers.has(INTERNAL_HEADERS.address) || headers.has(INTERNAL_HEADERS.otherAddresses);

/** Returns the value of `INTERNAL_HEADERS.otherAddresses`, or `''`. */
function findOtherAddresses(request: Request, context: ProxyContext, channel: Channel, mountPath: string): string {
  const otherNames = [...context.router.listenPorts.keys()].filter((name) => name !== getUpstreamName(request.origin));
  return otherNames
    .sort()
    .flatMap((name) => {
      const origin = getPortOrigin(channel, context, name);
      return containsProxyAddress(request, origin, () => origin + mountPath) ? `${name}=${origin}${mountPath}` : [];
    })
    .join(' ');
}
