import { findGeneratedPairs } from '../matching/generated/compare.js';
import type { RequestForm } from '../matching/generated/request-form.js';
import { MIN_TEXT_LENGTH } from './substitution.js';
import { matchesText, type Template } from './template.js';
import { listFieldScopes, MAX_SCOPED_LENGTH, UPLOAD_PREFIX, type Variable } from './variables.js';

/** A recorded value that a second run has replaced. */
export interface Discovery {
  readonly variable: Variable;
  readonly live: string;
}

/** Up to this length, a field that differs is one variable, even if a word in it is equal by chance. */
const MAX_WHOLE_FIELD_LENGTH = 80;
/** A longer value would bloat the file that lists it. */
const MAX_VALUE_LENGTH = 4096;
/** The origin, the empty segment before the first slash, and the first segment. */
const FIXED_ROUTE_TEXT_COUNT = 3;

/**
 * Returns the variables that `template` lacks in order to match `live`, or `undefined` if they are different requests.
 *
 * @param isSameTest whether both come from one named test, so that a difference is generated whatever it looks like
 */
export function discoverVariables(template: Template, live: RequestForm, isSameTest: boolean): Discovery[] | undefined {
  const { form } = template;
  if (form.shape !== live.shape) return undefined;
  const discoveries: Discovery[] = [];
  for (const [index, recordedText] of form.texts.entries()) {
    const liveText = live.texts[index] ?? '';
    if (matchesText(template, index, liveText)) continue;
    // The text after the path is the operation's name.
    const isStructural = index < FIXED_ROUTE_TEXT_COUNT || index === form.pathEndIndex || form.nameIndexes.has(index);
    const found =
      isSameTest && !isStructural
        ? discoverAnyValue(template, index, liveText)
        : discoverRandomValues(recordedText, liveText);
    if (!found) return undefined;
    discoveries.push(...found);
  }
  return discoveries;
}

function discoverRandomValues(recordedText: string, liveText: string): Discovery[] | undefined {
  return findGeneratedPairs(recordedText, liveText)?.map(({ listed, recorded, live }) => {
    const prefixLength = recorded.indexOf(listed);
    const suffixLength = recorded.length - prefixLength - listed.length;
    return { variable: { value: listed }, live: live.slice(prefixLength, live.length - suffixLength) };
  });
}

function discoverAnyValue({ form, slots }: Template, index: number, live: string): Discovery[] | undefined {
  const value = form.texts[index] ?? '';
  if (value === '' || live === '' || value.includes('redacted-')) return discoverRandomValues(value, live);
  const { opaqueBody } = form;
  const isWholeBody = opaqueBody !== undefined && index === form.texts.length - 1;
  if (isWholeBody && (!opaqueBody.text || value.length > MAX_VALUE_LENGTH))
    return [{ variable: { value: UPLOAD_PREFIX + opaqueBody.digest }, live: '' }];
  const isAmbiguous = value.length < MIN_TEXT_LENGTH || /^(-?[\d.]+|true|false|null)$/.test(value);
  if (isAmbiguous && value.length <= MAX_SCOPED_LENGTH)
    return [{ variable: { value, field: listFieldScopes(form.labels[index] ?? '', form.path)[0] }, live }];
  const isPhrase = /\s/.test(value);
  const randomValues = discoverRandomValues(value, live);
  if (randomValues && (!isPhrase || randomValues.every(({ variable }) => /\d/.test(variable.value))))
    return randomValues;
  const isWholeField = value.length <= MAX_WHOLE_FIELD_LENGTH && !slots.has(index);
  const discovery = isWholeField ? { variable: { value }, live } : trimCommonWords(value, live);
  return discovery.variable.value.length <= MAX_VALUE_LENGTH ? [discovery] : undefined;
}

/** Returns the range between the words that both texts start and end with, or both texts if that range is empty. */
function trimCommonWords(recorded: string, live: string): Discovery {
  const recordedWords = recorded.split(/\b/);
  const liveWords = live.split(/\b/);
  while (recordedWords.length > 0 && recordedWords[0] === liveWords[0]) {
    recordedWords.shift();
    liveWords.shift();
  }
  while (recordedWords.length > 0 && recordedWords.at(-1) === liveWords.at(-1)) {
    recordedWords.pop();
    liveWords.pop();
  }
  if (recordedWords.length === 0 || liveWords.length === 0) return { variable: { value: recorded }, live };
  return { variable: { value: recordedWords.join('') }, live: liveWords.join('') };
}
