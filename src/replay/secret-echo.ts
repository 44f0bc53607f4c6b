import { Edits } from '../exchange/editing/edits.js';
import type { Request } from '../exchange/request.js';
import type { Rewrite } from '../exchange/editing/rewrite.js';
import { isWildcardPlaceholder, isPlaceholder } from '../redaction/placeholder.js';
import type { ScannedRequest } from '../redaction/secret.js';

const SUBPROTOCOL_HEADER = 'sec-websocket-protocol';
const getSubprotocols = ({ headers }: Request): string[] => headers.get(SUBPROTOCOL_HEADER)?.split(/\s*,\s*/) ?? [];

/**
 * Returns the rewrite that restores a value from the live request where the recorded response has a placeholder.
 * A WebSocket client rejects a subprotocol that it did not offer. A value that was only guessed to be a secret may be
 * a generated name, which the client expects back in the field of the same name.
 */
export function createSecretEcho(
  { request, secrets }: ScannedRequest,
  getRecordedRequest: () => Request,
): Rewrite | undefined {
  if (request.clientMessages && request.headers.has(SUBPROTOCOL_HEADER)) {
    return {
      header: (name, value) =>
        (name === SUBPROTOCOL_HEADER
          ? getSubprotocols(request)[getSubprotocols(getRecordedRequest()).indexOf(value)]
          : undefined) ?? value,
    };
  }
  if (!secrets.some(({ evidence }) => evidence === 'guess')) return undefined;
  return {
    body(body) {
      if (!body.text?.value.includes('redacted-')) return body;
      const edits = new Edits();
      body.document.root.walk((field) => {
        const isWildcard = isWildcardPlaceholder(field.value) && isPlaceholder(field.value);
        const secret = isWildcard && secrets.find(({ name, evidence }) => evidence === 'guess' && name === field.name);
        if (secret) edits.set(field, secret.value);
      });
      return edits.applyToBody(body);
    },
  };
}
