import type { Field } from '../../exchange/field.js';
import { ParseFailure } from '../../exchange/syntax/failure.js';
import { parseJson, toValue } from '../../exchange/syntax/json.js';
import type { Convention } from './convention.js';

// The field names of S3, Google Cloud Storage and Alibaba OSS, which are case-insensitive.
const SIGNATURE_FIELD = /^(x-(amz|goog|oss)-)?signature$/i;
const PER_SIGNATURE_FIELD =
  /^(x-(amz|goog|oss)-(date|credential|security-token)|(aws|oss)accesskeyid|googleaccessid)$/i;

/**
 * Normalizes a signed upload form. The policy's conditions are significant, since they decide whether it is accepted.
 */
export const uploadForm: Convention = {
  normalize({ body: { document, limits } }, mask) {
    const parts = document.format === 'multipart' ? document.root.children : [];
    const policy = parts.find(({ name }) => name.toLowerCase() === 'policy')?.children[0];
    if (!policy || !parts.some(({ name }) => SIGNATURE_FIELD.test(name))) return;
    for (const part of parts)
      if (SIGNATURE_FIELD.test(part.name) || PER_SIGNATURE_FIELD.test(part.name)) mask.set(part, null);
    if (!mask.has(policy)) mask.set(policy, normalizePolicy(policy, limits.parseDepth));
  },
};

function normalizePolicy({ value }: Field, maxDepth: number): string {
  const json = parseJson(Buffer.from(value, 'base64').toString(), maxDepth);
  if (json instanceof ParseFailure) return value;
  // A condition is `{"name": "value"}` or `["eq", "$name", "value"]`.
  const getConditionName = ({ kind, children }: Field): string =>
    (kind === 'array' ? children[1]?.value.slice(1) : children[0]?.name) ?? '';
  const conditions =
    json
      .getChild('conditions')
      ?.children.filter((condition) => !PER_SIGNATURE_FIELD.test(getConditionName(condition))) ?? [];
  return conditions
    .map((condition) => JSON.stringify(toValue(condition)))
    .sort()
    .join(', ');
}
