import { memoize } from '../../exchange/caching/memoize.js';
import { replaceInText, createReplacements } from '../../exchange/editing/replace.js';
import type { Request } from '../../exchange/request.js';
import { createAddressMap } from '../../matching/fields/proxy-address.js';
import { isLoopback } from '../hosts.js';

/** Headers that routinely contain wsrec's address, and are not part of the request's content. */
const ADDRESSING_HEADERS = ['host', 'origin', 'referer'];

const parseAddress = memoize((address) => {
  const { hostname = '', port = '' } = URL.canParse(address) ? new URL(address) : {};
  return { port, isLocal: isLoopback(hostname), addressRemoval: createReplacements(createAddressMap(address, '')) };
});

/** Whether `address` is wsrec's own, as opposed to a service's hostname that the client sent in `Host`. */
export function isProxyAddress(address: string, localPort: number | undefined): boolean {
  const { port, isLocal } = parseAddress(address);
  return isLocal || Number(port) === localPort;
}

/** Whether a request contains the address that it was sent to, as an OData batch does. */
export function containsProxyAddress(
  { target, headers, body }: Request,
  authority: string,
  getAddress: () => string,
): boolean {
  // Escaping never changes a port's digits, so one substring search rules out most requests.
  const portText = authority.slice(authority.lastIndexOf(':') + 1);
  const containsAddress = (text = ''): boolean =>
    text.includes(portText) && replaceInText(text, parseAddress(getAddress()).addressRemoval) !== text;
  if (containsAddress(target)) return true;
  const isInHeader = headers.names.some(
    (name, index) => !ADDRESSING_HEADERS.includes(name) && containsAddress(headers.raw[2 * index + 1]),
  );
  if (isInHeader) return true;
  const isSearchable = body.size > 0 && body.size <= body.limits.parseSize;
  return isSearchable && containsAddress(body.text?.value ?? body.bytes.toString('latin1'));
}
