import { Edits } from '../../exchange/editing/edits.js';
import type { Field } from '../../exchange/field.js';
import { ContainerEdits } from '../containers.js';
import { toBase64Placeholder, toNumberPlaceholder } from '../placeholder.js';
import { isBase64Like } from '../rules/value-heuristics.js';
import { isMasked, type Secret } from '../secret.js';

export interface Replacement {
  readonly secret: Secret;
  readonly placeholder: string;
}

const NO_EDITS = new Edits();
const FINGERPRINT_SUFFIX = /-f[\da-f]{16}0?$/;

/** Includes an XML element that contains an integer, since a client may parse it as a number. */
export const isNumber = ({ kind, value }: Field): boolean =>
  kind === 'number' || (kind === 'element' && /^[1-9]\d{0,18}$/.test(value));

/** Converts the placeholder `text` to a number or base64 if the secret is one, so that a client can still parse it. */
export function toTypedPlaceholder({ field, value, location, isBase64 }: Secret, text: string): string {
  if (location !== 'field' || value !== field.value || FINGERPRINT_SUFFIX.test(text)) return text;
  if (isNumber(field)) return toNumberPlaceholder(text);
  return isBase64 === true || isBase64Like(value) ? toBase64Placeholder(text) : text;
}

export function createReplacementEdits(replacements: readonly Replacement[], side: 'request' | 'response'): Edits {
  if (replacements.length === 0) return NO_EDITS;
  const edits = new ContainerEdits();
  for (const { secret, placeholder } of replacements) {
    const { field, start, end, containerChain } = secret;
    // In a request, an unmasked secret is matched by the text of its placeholder, so that text is not converted.
    const isTyped = side === 'response' || isMasked(secret) || field.kind === 'number';
    const text = isTyped ? toTypedPlaceholder(secret, placeholder) : placeholder;
    edits.trackContainer(containerChain);
    if (field.kind === 'number' && /^\d+$/.test(text)) edits.setSource(field, text);
    else edits.set(field, text, start, end);
  }
  return edits.packContainers();
}
