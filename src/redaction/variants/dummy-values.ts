import { Edits, withText } from '../../exchange/editing/edits.js';
import type { Request } from '../../exchange/request.js';
import { decodePercent } from '../../exchange/syntax/form.js';
import { BASE64_PLACEHOLDERS, fromBase64Placeholder } from '../placeholder.js';
import { isMasked, type ScannedRequest } from '../secret.js';

/**
 * Replaces each value that equals a dummy credential with its placeholder. A dummy such as `test` is not distinctive,
 * so redaction leaves its repeats unchanged, whereas each repeat of the real secret was recorded as a placeholder.
 */
export function replaceDummyValues(
  { request, secrets }: ScannedRequest,
  getPlaceholder: (value: string) => string | undefined,
): Request {
  const edits = new Edits();
  const maskedFields = new Set(secrets.filter(isMasked).map(({ field }) => field));
  for (const root of [request.query, request.body.document.root]) {
    root.walk((field) => {
      const text = maskedFields.has(field) ? undefined : getPlaceholder(field.value);
      if (text) edits.set(field, text);
    });
  }
  const path = request.path.replace(/[^/]+/g, (segment) => getPlaceholder(decodePercent(segment)) ?? segment);
  // A client that received a base64-encoded placeholder sends it back encoded.
  const decodePlaceholders = (text: string): string => text.replace(BASE64_PLACEHOLDERS, fromBase64Placeholder);
  const target = decodePlaceholders(path + edits.applyToTarget(request, []).slice(request.path.length));
  const editedBody = edits.applyToBody(request.body);
  const body = withText(editedBody, decodePlaceholders(editedBody.text?.value ?? ''));
  return body === request.body && target === request.target ? request : request.with({ target, body });
}
