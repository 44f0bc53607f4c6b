import type { HeaderList } from '../../exchange/headers.js';
import { isBaggageSigned } from '../upstream/signed-host.js';
import { CONTEXT_HEADER } from './addressing.js';
import { BAGGAGE_HEADER, BAGGAGE_KEY, removeBaggageCassette } from './baggage.js';

/**
 * Removes the name that `readPropagatedName` reads. A signed `baggage` header is kept, since the upstream would reject
 * the request otherwise.
 */
export function removePropagatedName(target: string, headers: HeaderList): HeaderList {
  const otherHeaders = headers.without(CONTEXT_HEADER);
  const hasRemovableMember = headers.get(BAGGAGE_HEADER)?.includes(BAGGAGE_KEY) && !isBaggageSigned(target, headers);
  return hasRemovableMember ? removeBaggageCassette(otherHeaders) : otherHeaders;
}
