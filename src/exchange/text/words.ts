export const UUID = /[\da-f]{8}-[\da-f]{4}-[\da-f]{4}-[\da-f]{4}-[\da-f]{12}/i;

/** Whether `text` consists of pronounceable words: `orders`, `fooBar` or `NONE`, but not `xkqzt`. */
export function isWord(text: string): boolean {
  if (!/^[A-Za-z]+$/.test(text)) return false;
  const parts = text.match(/[A-Z]?[a-z]+|[A-Z]+(?![a-z])/g) ?? [];
  const isPronounceable = (part: string): boolean =>
    part.length <= 3 || (/[aeiouy]/i.test(part) && !/[^aeiouy]{5}|q[^u]/i.test(part));
  return parts.length <= 1 + text.length / 4 && parts.every(isPronounceable);
}

/** Whether `text` consists of words and numbers of up to two digits, with any punctuation. */
export function isHumanReadable(text: string): boolean {
  return (text.match(/[A-Za-z\d]+/g) ?? []).every((run) => {
    const [, letters, digits = ''] = /^([A-Za-z]*)(\d*)$/.exec(run) ?? [];
    return letters !== undefined && digits.length <= 2 && (letters === '' || isWord(letters));
  });
}

/**
 * Splits an identifier into lower-case words. `getOrderById`, `get_order-by.id` and `GetOrderByID` yield the same four.
 */
export const splitWords = (name: string): string[] =>
  name
    .replace(/([a-z\d])([A-Z])/g, '$1_$2')
    .toLowerCase()
    .split(/[^a-z\d]+/)
    .filter(Boolean);
