import { createReplacements, replaceInText } from '../../exchange/editing/replace.js';
import { Field } from '../../exchange/field.js';
import type { Request } from '../../exchange/request.js';
import { getMaskedValue, type Mask } from '../canonical/canonical-form.js';
import type { Echo } from '../conventions/convention.js';
import { INTERNAL_HEADERS } from '../../exchange/internal-headers.js';

/** Returns `address` as a URL and as `host:port`. A bare host is omitted, since it could be an ordinary word. */
function listAddressFormats(address: string): string[] {
  const authority = /^\w+:\/\/([^/]+:\d+)(?:\/|$)/.exec(address)?.[1];
  return authority ? [address, authority] : [address];
}

/** Maps each format of `sourceAddress` to the same format of `targetAddress`. */
export function createAddressMap(sourceAddress: string, targetAddress: string): Map<string, string> {
  const targetFormats = [targetAddress, /^\w+:\/\/([^/]+)/.exec(targetAddress)?.[1] ?? targetAddress];
  return new Map(listAddressFormats(sourceAddress).map((format, i) => [format, targetFormats[i] ?? targetAddress]));
}

/**
 * Masks `address`, and those of wsrec's other ports, wherever the request contains them, so that it matches on any
 * ports. Adds echoes, so that a response that repeats a recorded address is rewritten to the current one.
 */
export function maskProxyAddresses(address: string | undefined, request: Request, mask: Mask, echoes: Echo[]): void {
  if (address) maskAddress(address, 'wsrec.invalid', request, mask, echoes);
  for (const item of request.headers.get(INTERNAL_HEADERS.otherAddresses)?.split(' ') ?? []) {
    const [, name, otherAddress] = /^(\w*)=(.+)$/.exec(item) ?? [];
    if (otherAddress) maskAddress(otherAddress, `${name || '-'}.wsrec.invalid`, request, mask, echoes);
  }
}

function maskAddress(
  address: string,
  host: string,
  { headers, query, body }: Request,
  mask: Mask,
  echoes: Echo[],
): void {
  const replacements = createReplacements(createAddressMap(address, `http://${host}`));
  // A convention may have stripped the origin from a URL, which leaves the path prefix that selects the cassette.
  const mountPath = address.replace(/^\w+:\/\/[^/]*/, '');
  for (const root of [query, body.document.root, ...headers.fields]) {
    root.walk((field) => {
      if (mask.get(field) === null) return;
      const value = getMaskedValue(field, mask);
      const maskedValue = replaceInText(value, replacements).replaceAll(mountPath, '');
      if (maskedValue !== value) mask.set(field, maskedValue);
    });
  }
  for (const [i, format] of listAddressFormats(address).entries())
    echoes.push({ id: `${host} ${i}`, field: new Field('string', '', format), target: 'any-text' });
}
