import type { Field } from '../../exchange/field.js';
import { parseForm } from '../../exchange/syntax/form.js';
import type { Mask } from '../canonical/canonical-form.js';
import type { Convention } from './convention.js';

/** Maps the parameter that identifies a signing scheme to the parameters that change with each signature. */
const SIGNING_SCHEMES = new Map<string, readonly string[]>([
  ['oauth_signature_method', ['oauth_signature', 'oauth_nonce', 'oauth_timestamp']],
  ['X-Amz-Signature', ['X-Amz-Date', 'X-Amz-Expires', 'X-Amz-Security-Token']],
  ['X-Goog-Signature', ['X-Goog-Date', 'X-Goog-Expires']],
  ['AWSAccessKeyId', ['Signature', 'Timestamp', 'Expires']],
  ['Key-Pair-Id', ['Signature', 'Policy', 'Expires']],
  ['sig', ['se', 'st', 'skt', 'ske']],
]);

export const signing: Convention = {
  normalize({ query, body: { document } }, mask) {
    maskPerSignatureFields(query.children, mask);
    if (document.format === 'form') maskPerSignatureFields(document.root.children, mask);
  },
};

/** Returns `url` without the parameters that identify a signing scheme or change with each signature. */
export function withoutSignature(url: string): string {
  const queryIndex = url.indexOf('?');
  if (queryIndex < 0) return url;
  const { children } = parseForm(url, queryIndex + 1);
  const mask: Mask = new Map();
  maskPerSignatureFields(children, mask);
  const stableFields = children.filter((field) => !mask.has(field) && !SIGNING_SCHEMES.has(field.name));
  return `${url.slice(0, queryIndex)}?${stableFields.map(({ name, value }) => `${name}=${value}`).join('&')}`;
}

function maskPerSignatureFields(fields: readonly Field[], mask: Mask): void {
  if (fields.length === 0) return;
  const perSignatureNames = new Set(fields.flatMap(({ name }) => SIGNING_SCHEMES.get(name) ?? []));
  if (perSignatureNames.size === 0) return;
  for (const field of fields) if (perSignatureNames.has(field.name)) mask.set(field, null);
}
