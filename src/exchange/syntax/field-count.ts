import {
  BACKSLASH,
  CLOSE_ARRAY,
  CLOSE_OBJECT,
  COMMA,
  LINE_FEED,
  OPEN_ARRAY,
  OPEN_OBJECT,
  QUOTE,
} from './character-codes.js';

/**
 * Estimates whether parsing `text` would create more than `limit` fields. A field takes about fifty times the memory of
 * its shortest source, `0,`, so the size limit alone does not bound memory use.
 */
export function isOverFieldLimit(text: string, type: string, limit: number): boolean {
  if (text.length <= limit) return false;
  const firstCharacter = text.charAt(text.search(/\S/));
  if (firstCharacter === '<') return countMatches(text, /<(?!\/)|=\s*["']/g, limit) > limit;
  const mayBeJson = /^\S{0,64}?[[{]/.test(text.slice(0, 1000).trimStart()) || /json|event-stream/.test(type);
  if (mayBeJson) return countJsonValues(text) > limit;
  return type === 'application/x-www-form-urlencoded' && countMatches(text, /&/g, limit) > limit;
}

function countMatches(text: string, pattern: RegExp, limit: number): number {
  let count = 0;
  while (count <= limit && pattern.test(text)) count++;
  return count;
}

/** Counts the tokens that precede a value: commas, opening brackets, and line feeds between documents. */
function countJsonValues(text: string): number {
  let count = 0;
  let depth = 0;
  for (let offset = 0; offset < text.length; offset++) {
    const code = text.charCodeAt(offset);
    if (code === QUOTE) {
      for (offset++; offset < text.length && text.charCodeAt(offset) !== QUOTE; offset++) {
        if (text.charCodeAt(offset) === BACKSLASH) offset++;
      }
    } else if (code === OPEN_ARRAY || code === OPEN_OBJECT) {
      count++;
      depth++;
    } else if (code === CLOSE_ARRAY || code === CLOSE_OBJECT) depth--;
    else if (code === COMMA || (code === LINE_FEED && depth === 0)) count++;
  }
  return count;
}
