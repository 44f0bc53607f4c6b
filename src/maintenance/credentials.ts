import { Edits } from '../exchange/editing/edits.js';
import type { Field } from '../exchange/field.js';
import type { Request } from '../exchange/request.js';
import { encodePercent } from '../exchange/syntax/form.js';
import type { Environment } from '../input/environment.js';
import type { KeyedRequest } from '../matching/matcher.js';
import {
  createPlaceholder,
  fromBase64Placeholder,
  getPlaceholderName,
  isPlaceholder,
  PLACEHOLDERS,
} from '../redaction/placeholder.js';

/** The header and the payload of a JWT, at the end of the text before its redacted signature. */
const JWT_PREFIX = /eyJ[\w-]+\.[\w-]+\.$/;

/** Maps `redacted-api-key`, with or without an issue or fingerprint suffix, to `WSREC_SECRET_API_KEY`. */
const toVariableName = (placeholder: string): string =>
  `WSREC_SECRET_${getPlaceholderName(placeholder).replaceAll('-', '_').toUpperCase()}`;

/**
 * Replaces a recorded request's placeholders with secrets from `environment`, and lists the variables that are unset.
 */
export function withCredentials(
  { request, secrets }: KeyedRequest,
  environment: Environment,
): { request: Request; missingVariables: string[] } {
  const missingVariables = new Set<string>();
  const resolveSecret = (placeholder: string): string => {
    const name = toVariableName(placeholder);
    if (!environment[name]) missingVariables.add(name);
    return environment[name] ?? '';
  };
  const edits = new Edits();

  // Numeric and base64 placeholders do not match `PLACEHOLDERS`, so the detected secrets locate them.
  for (const { field, name, value } of secrets) {
    if (!isPlaceholder(value) || value.startsWith('redacted')) continue;
    const secretValue = resolveSecret(/^\d/.test(value) ? createPlaceholder(name) : fromBase64Placeholder(value));
    if (field.kind === 'number' && /^\d+$/.test(secretValue)) edits.setSource(field, secretValue);
    else edits.set(field, secretValue);
  }

  const fillPlaceholders = (field: Field): void => {
    // The placeholders in a string that embeds a document are replaced in its children.
    if (field.kind === 'string' && field.children.length > 0) return;
    for (const { 0: placeholder, index } of field.value.matchAll(PLACEHOLDERS)) {
      const secretValue = resolveSecret(placeholder);
      // A variable contains a whole JWT, and may include a scheme such as `Bearer`. Both replace the recorded ones.
      const tokenStart = JWT_PREFIX.exec(field.value.slice(0, index))?.index ?? index;
      const isHeader = secrets.some((secret) => secret.field === field && secret.location === 'header');
      const includesScheme = isHeader && /^\S+ /.test(secretValue);
      edits.set(field, secretValue, includesScheme ? 0 : tokenStart, index + placeholder.length);
    }
  };
  for (const root of [...request.headers.fields, request.query, request.body.document.root])
    root.walk(fillPlaceholders);

  const path = request.path.replace(PLACEHOLDERS, (placeholder) => encodePercent(resolveSecret(placeholder)));
  const target = path + edits.applyToTarget(request, []).slice(request.path.length);
  return {
    request: request.with({
      target,
      headers: edits.applyToHeaders(request.headers),
      body: edits.applyToBody(request.body),
    }),
    missingVariables: [...missingVariables],
  };
}
