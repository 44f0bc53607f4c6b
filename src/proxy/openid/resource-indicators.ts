import { Edits } from '../../exchange/editing/edits.js';
import { Request } from '../../exchange/request.js';
import type { Channel } from '../channel.js';
import { getPortOrigin } from '../client-address.js';
import type { ProxyContext } from '../context.js';
import { splitMountPath } from '../routing/addressing.js';
import { hasPathPrefix } from '../upstream/destinations.js';

type OutgoingRequest = Pick<Request, 'target' | 'body'>;

/** The parameters that name the service for which a token is requested (RFC 8707, 2; RFC 8693, 2.1). */
const INDICATOR_NAMES = ['resource', 'audience'];

/** Whether `request` may be an authorization, token or device authorization request. */
export const hasOAuthParameters = ({ query, body }: Request): boolean =>
  [query, body.document.root].some((root) => root.getChild('client_id') ?? root.getChild('grant_type'));

/**
 * Replaces wsrec's address in the resource indicators of an OAuth request with the upstream's, since the authorization
 * server validates them and makes them the token's audience.
 */
export function restoreResourceIndicators(
  { target, body }: OutgoingRequest,
  context: ProxyContext,
  channel: Channel,
): OutgoingRequest {
  const request = new Request({ method: '', target, body });
  const edits = new Edits();
  for (const field of [...request.query.children, ...body.document.root.children]) {
    const identifier = INDICATOR_NAMES.includes(field.name) && findUpstreamUrl(field.value, context, channel);
    if (identifier) edits.set(field, identifier);
  }
  return edits.isEmpty ? request : { target: edits.applyToTarget(request, []), body: edits.applyToBody(body) };
}

function findUpstreamUrl(url: string, context: ProxyContext, channel: Channel): string | undefined {
  const { router, openIdProviders } = context;
  const originalIdentifier = openIdProviders.resources.findOriginalIdentifier(url);
  if (originalIdentifier) return originalIdentifier;
  for (const name of router.listenPorts.keys()) {
    const origin = getPortOrigin(channel, context, name);
    if (!hasPathPrefix(url, origin)) continue;
    const { target } = splitMountPath(url.slice(origin.length));
    const destination = router.upstreams.findDestination(target, name);
    return destination && destination.address + target.slice(destination.prefix.length);
  }
  return undefined;
}
