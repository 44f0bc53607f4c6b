import { decodePercent } from '../../exchange/syntax/form.js';
import { isHumanReadable } from '../../exchange/text/words.js';
import { isPlaceholder } from '../../redaction/placeholder.js';
import type { Secret } from '../../redaction/secret.js';

const CREDENTIAL_COOKIE = /sess|sid|token|auth|srf|key|secret|pass|pwd|pin|otp|login|remember|ticket|cred|code/i;
const MAX_PREFERENCE_LENGTH = 32;

/**
 * Whether a secret is a cookie such as `lang=nb`, which is stored as a fingerprint so that its values stay distinct.
 */
export function isPreferenceCookie({ location, name, value }: Secret): boolean {
  if (location !== 'cookie' || !value || value.length > MAX_PREFERENCE_LENGTH || isPlaceholder(value)) return false;
  return !CREDENTIAL_COOKIE.test(name) && (/^\d{1,4}$/.test(value) || isHumanReadable(decodePercent(value)));
}
