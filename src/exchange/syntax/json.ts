import { Field } from '../field.js';
import {
  BACKSLASH,
  CLOSE_ARRAY,
  CLOSE_OBJECT,
  COLON,
  COMMA,
  isWhitespace,
  OPEN_ARRAY,
  OPEN_OBJECT,
  POINT,
  QUOTE,
} from './character-codes.js';
import { abortParse, ParseFailure, tryParse } from './failure.js';

const NUMBER = /-?(?:0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?/y;
const DATA_LINE = /(?<![^\r\n])data: ?([^\r\n]*)/g;
// eslint-disable-next-line no-control-regex -- RFC 7464 puts a record separator before each value
const LINE = /([^\r\n\x1e]+)/g;
const LONE_SURROGATE = /\p{Surrogate}/u;
const LETTER_E = 0x65;

const isDigit = (code: number): boolean => code >= 0x30 && code <= 0x39;

/** Returns the JSON literal whose first character has the code `code`. */
function getLiteral(code: number): string | undefined {
  if (code === 0x74) return 'true';
  if (code === 0x66) return 'false';
  return code === 0x6e ? 'null' : undefined;
}

/** Parses JSON, preserving what `JSON.parse` loses: exact digits, duplicate keys and source offsets. */
export function parseJson(text: string, maxDepth: number): Field | ParseFailure {
  return tryParse(() => new JsonParser(text, maxDepth).parseDocument());
}

/** Parses one JSON value per line: NDJSON or, if `isEventStream`, the `data:` lines of server-sent events. */
export function parseJsonLines(text: string, maxDepth: number, isEventStream: boolean): Field | ParseFailure {
  const values: Field[] = [];
  for (const { 0: line, 1: content = '', index } of text.matchAll(isEventStream ? DATA_LINE : LINE)) {
    const start = index + line.length - content.length;
    const parsed = parseJson(content, maxDepth);
    if (parsed instanceof ParseFailure && !isEventStream) return parsed;
    const value = parsed instanceof ParseFailure ? new Field('text', '', content, 0, content.length) : parsed;
    value.walk((field) => {
      field.start += start;
      field.end += start;
    });
    values.push(value);
  }
  return Field.fromChildren('array', '', values);
}

/** Converts `field` to the value that `JSON.parse` would return. */
export function toValue(field: Field): unknown {
  if (field.kind === 'array') return field.children.map(toValue);
  if (field.kind === 'object') return Object.fromEntries(field.children.map((child) => [child.name, toValue(child)]));
  return field.kind === 'number' || field.kind === 'literal' ? JSON.parse(field.value) : field.value;
}

class JsonParser {
  private offset = 0;

  constructor(
    private readonly text: string,
    private readonly maxDepth: number,
  ) {}

  parseDocument(): Field {
    if (this.text.charCodeAt(0) === 0xfeff) this.offset++;
    const root = this.parseValue('', 0);
    // `peek` would read past the end of the string, which makes V8 deoptimize every later `charCodeAt` there.
    for (; this.offset < this.text.length; this.offset++)
      if (!isWhitespace(this.text.charCodeAt(this.offset))) abortParse(this.offset);
    return root;
  }

  /** Skips whitespace and returns the code of the next character. */
  private peek(): number {
    const { text } = this;
    let { offset } = this;
    let code = text.charCodeAt(offset);
    while (isWhitespace(code)) code = text.charCodeAt(++offset);
    this.offset = offset;
    return code;
  }

  private parseValue(name: string, depth: number): Field {
    const code = this.peek();
    const start = this.offset;
    if (code === QUOTE) {
      const field = new Field('string', name, this.parseString(), start, this.offset);
      const hasEscapes = field.value.length !== this.offset - start - 2;
      // Hashing encodes every lone surrogate as U+FFFD, so the escaped form is compared instead.
      if (hasEscapes && LONE_SURROGATE.test(field.value)) field.canonicalValue = `\0${JSON.stringify(field.value)}`;
      return field;
    }
    if (code === OPEN_OBJECT || code === OPEN_ARRAY) {
      if (depth >= this.maxDepth) abortParse(start, true);
      const field = new Field(code === OPEN_OBJECT ? 'object' : 'array', name, '', start);
      field.children = this.parseChildren(code === OPEN_OBJECT ? CLOSE_OBJECT : CLOSE_ARRAY, depth + 1);
      field.end = this.offset;
      return field;
    }
    const literal = getLiteral(code);
    if (!literal) return this.parseNumber(name);
    if (!this.text.startsWith(literal, start)) abortParse(start);
    this.offset += literal.length;
    return new Field('literal', name, literal, start, this.offset);
  }

  private parseChildren(closingCode: number, depth: number): Field[] {
    const children: Field[] = [];
    this.offset++;
    if (this.peek() !== closingCode) {
      for (;;) {
        children.push(this.parseValue(closingCode === CLOSE_OBJECT ? this.parseKey() : '', depth));
        if (this.peek() !== COMMA) break;
        this.offset++;
      }
      if (this.peek() !== closingCode) abortParse(this.offset);
    }
    this.offset++;
    return children;
  }

  private parseKey(): string {
    if (this.peek() !== QUOTE) abortParse(this.offset);
    const key = this.parseString();
    if (this.peek() !== COLON) abortParse(this.offset);
    this.offset++;
    return key;
  }

  private parseString(): string {
    const { text } = this;
    const start = this.offset;
    let hasEscapes = false;
    let offset = start + 1;
    // At the end of the text `code` is NaN, which the negated comparison below also rejects.
    for (let code = text.charCodeAt(offset); code !== QUOTE; code = text.charCodeAt(++offset)) {
      if (code === BACKSLASH) {
        hasEscapes = true;
        offset++;
      } else if (!(code >= 0x20)) abortParse(offset);
    }
    this.offset = offset + 1;
    if (!hasEscapes) return text.slice(start + 1, offset);
    try {
      return JSON.parse(text.slice(start, offset + 1)) as string;
    } catch {
      return abortParse(start);
    }
  }

  private parseNumber(name: string): Field {
    const { text, offset: start } = this;
    let end = start;
    while (isDigit(text.charCodeAt(end))) end++;
    // A fast path for unsigned integers, which most numbers are.
    const nextCode = text.charCodeAt(end);
    const hasValidDigits = end > start && (end === start + 1 || text[start] !== '0');
    if (hasValidDigits && nextCode !== POINT && (nextCode | 0x20) !== LETTER_E) {
      this.offset = end;
      return new Field('number', name, text.slice(start, end), start, end);
    }
    NUMBER.lastIndex = start;
    const [literal, fraction, exponent] = NUMBER.exec(text) ?? abortParse(start);
    this.offset += literal.length;
    const field = new Field('number', name, literal, start, this.offset);
    if (fraction ?? exponent) field.canonicalValue = canonicalizeDecimal(literal);
    return field;
  }
}

/**
 * Returns one form for `1.5`, `1.50` and `15e-1`. `1.0` stays distinct from `1`, because typed servers distinguish
 * them.
 */
function canonicalizeDecimal(literal: string): string {
  const [, sign = '', integerPart = '', fraction = '', exponent = '0'] =
    /^(-?)(\d+)(?:\.(\d+))?(?:[eE]([+-]?\d{1,9}))?$/.exec(literal) ?? [];
  if (!integerPart) return literal;
  const digits = integerPart + fraction;
  let start = 0;
  let end = digits.length;
  while (digits[start] === '0') start++;
  while (end > start && digits[end - 1] === '0') end--;
  const scale = start === end ? 0 : Number(exponent) + integerPart.length - start;
  return `${sign}.${digits.slice(start, end)}e${scale}`;
}
