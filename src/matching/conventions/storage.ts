import { UUID } from '../../exchange/text/words.js';
import type { Convention } from './convention.js';
import { withoutSignature } from './signing.js';

/** WebDAV refers to a resource on the same server by an absolute URL, which contains the proxy's address. */
const SAME_SERVER_URL_HEADERS = new Set(['destination', 'if']);
const SOURCE_URL_HEADERS = new Set([
  'x-ms-copy-source',
  'x-ms-rename-source',
  'x-ms-file-rename-source',
  'x-ms-previous-snapshot-url',
]);
const LEASE_HEADERS = new Set(['x-ms-lease-id', 'x-ms-source-lease-id']);
const ORIGIN = /\bhttps?:\/\/[^/\s>]+/gi;
export const LOOPBACK_ORIGIN = /\bhttps?:\/\/(localhost|127(\.\d+){3}|\[::1\])(:\d+)?(?=\/|$)/gi;

const isNormalizedHeader = (name: string): boolean =>
  SAME_SERVER_URL_HEADERS.has(name) || SOURCE_URL_HEADERS.has(name) || LEASE_HEADERS.has(name);

/** Normalizes the significant headers of file and object stores whose values are partly volatile. */
export const storage: Convention = {
  normalize({ headers }, mask) {
    if (!headers.names.some(isNormalizedHeader)) return;
    for (const field of headers.fields) {
      const value = mask.get(field) ?? field.value;
      if (SAME_SERVER_URL_HEADERS.has(field.name)) mask.set(field, value.replace(ORIGIN, ''));
      if (SOURCE_URL_HEADERS.has(field.name)) mask.set(field, withoutSignature(value.replace(LOOPBACK_ORIGIN, '')));
      // Azure's SDKs generate lease ids on the client, so only the presence of one is significant.
      if (LEASE_HEADERS.has(field.name) && UUID.test(value)) mask.set(field, 'a lease');
    }
  },
};
