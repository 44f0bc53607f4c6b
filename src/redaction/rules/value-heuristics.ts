import { decodeBase64Text } from '../../exchange/encoding/base64.js';
import { isRandomRun, type RandomRunThresholds } from '../../exchange/text/random-runs.js';
import { isHumanReadable, isWord, UUID } from '../../exchange/text/words.js';

// Heuristics that classify a value without its name.

/** The default minimum length of a credential that is detected by its value. */
export const MIN_RANDOM_LENGTH = 16;

const CREDENTIAL_THRESHOLDS: RandomRunThresholds = {
  minNumberLength: Infinity,
  minAlternations: 2,
  minAlternatingLength: MIN_RANDOM_LENGTH,
  getMaxSegments: (length) => 1 + length / 5,
  checksPronunciation: true,
};

const EXACT_UUID = new RegExp(`^${UUID.source}$`, 'i');
/** Matches a sentence, a URL, a path, an ARN, a date, an email address or a file name. */
const STRUCTURED_TEXT =
  /\s|^\w+:\/\/|^\.{0,2}\/[a-z.]+\/|^arn:|^\d{4}-\d\d-\d\d|^[\w.+-]+@[\w-]+\.\w|\.[a-z]{2,4}$|\.mp[34]$/;

export const isUuid = (value: string): boolean => EXACT_UUID.test(value);

/** Whether `value` is a UUID, or random runs make up at least 40% of its alphanumeric characters. */
export function isRandomLike(value: string, minLength = MIN_RANDOM_LENGTH): boolean {
  if (value.length < minLength || STRUCTURED_TEXT.test(value)) return false;
  if (isUuid(value)) return true;
  const runs = value.slice(0, 200).match(/[A-Za-z\d]+/g) ?? [];
  const randomLength = runs.filter((run) => isRandomRun(run, CREDENTIAL_THRESHOLDS)).join('').length;
  return randomLength >= minLength / 2 && randomLength >= runs.join('').length * 0.4;
}

/** A password that a person chose is too short for `isRandomLike`, but is not readable text either. */
export const isPasswordLike = (value: string): boolean =>
  /^[^\s/]{8,}$/.test(value) && /\D/.test(value) && !isHumanReadable(value);

/** Whether a random value has the form of a generated identifier: `orders-3fa2c1d9…`, `user:3fa2…` or a UUID. */
export const isGeneratedName = (value: string): boolean =>
  UUID.test(value) ||
  isWord(/^(?!secret|token|live|prod|pass)(?=[a-z]*[g-z])[a-z]{4,12}(?=[-:/.])/.exec(value)?.[0] ?? '');

/** Most alphanumeric strings are valid base64, so this also requires padding, `+` or `/`, or decodable text. */
export const isBase64Like = (value: string): boolean =>
  value.length >= 8 &&
  value.length % 4 === 0 &&
  /^[A-Za-z\d+/]+={0,2}$/.test(value) &&
  (value.endsWith('=') || (value.length >= 24 && (/[+/]/.test(value) || decodeBase64Text(value) !== undefined)));
