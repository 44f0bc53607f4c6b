import { encodePercent } from '../../exchange/syntax/form.js';
import { parseJsonValue, toText, stringifyJson } from '../../exchange/json-values.js';
import { throwUsageError } from '../../input/validation-error.js';

/** A template's output before escaping. `values[i]` belongs between `literals[i]` and `literals[i + 1]`. */
export interface TemplateOutput {
  readonly literals: readonly string[];
  readonly values: readonly unknown[];
}

/** Marks text that is already valid JSON. */
export class JsonText {
  constructor(readonly text: string) {}
}

/** A context-aware escaper for one syntax. It prevents an interpolated value from being parsed as syntax. */
export interface Escaper {
  /** Advances the escaper's state past a literal of the template. */
  scan?(literal: string): void;
  /**
   * @param text `value` as a string
   * @param nextLiteral the literal that follows the value
   */
  escape(text: string, value: unknown, nextLiteral: string): string;
}

/** Escapers are stateful, so each rendering creates its own. */
export type EscaperFactory = () => Escaper;

/**
 * Joins a template's literals with its escaped values.
 *
 * @param precedingText the literal text of the earlier parts of the same stream
 */
export function joinOutput(
  { literals, values }: TemplateOutput,
  createEscaper: EscaperFactory,
  precedingText = '',
): string {
  let text = literals[0] ?? '';
  if (values.length === 0) return text;
  const escaper = createEscaper();
  if (precedingText) escaper.scan?.(precedingText);
  values.forEach((value, i) => {
    escaper.scan?.(literals[i] ?? '');
    const nextLiteral = literals[i + 1] ?? '';
    text += escaper.escape(value instanceof JsonText ? value.text : toText(value), value, nextLiteral) + nextLiteral;
  });
  return text;
}

export const createTextEscaper: EscaperFactory = () => ({ escape: (text) => text });

export const createFormEscaper: EscaperFactory = () => ({ escape: encodePercent });

const JSON_SCALAR = /^(-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?|true|false|null)$/;

/** Escapes a value inside a string literal, and serializes it as one JSON value anywhere else. */
export const createJsonEscaper: EscaperFactory = () => {
  let isInString = false;
  let isAtStart = true;
  return {
    scan(literal) {
      for (const [token] of literal.matchAll(/\\[^]|"/g)) if (token === '"') isInString = !isInString;
      isAtStart &&= literal.trim() === '';
    },
    escape(text, value, nextLiteral) {
      if (isInString) return JSON.stringify(text).slice(1, -1);
      const isEntireDocument = isAtStart && nextLiteral.trim() === '' && parseJsonValue(text) !== undefined;
      isAtStart = false;
      return value instanceof JsonText || isEntireDocument || JSON_SCALAR.test(text) ? text : stringifyJson(value);
    },
  };
};

/** For server-sent events and JSON Lines, where a line break in a value would start another event or record. */
export const createLineEscaper: EscaperFactory = () => {
  let line = '';
  let jsonEscaper = createJsonEscaper();
  return {
    scan(literal) {
      const lineStart = literal.lastIndexOf('\n') + 1;
      if (lineStart > 0) {
        line = '';
        jsonEscaper = createJsonEscaper();
      }
      line += literal.slice(lineStart);
      jsonEscaper.scan?.(literal.slice(lineStart));
    },
    escape(text, value, nextLiteral) {
      const isJsonLine = !/^\w+:/.test(line) || /^data: ?[[{"]/.test(line);
      if (isJsonLine) return jsonEscaper.escape(text, value, nextLiteral).replace(/[\r\n]/g, ' ');
      return text.replace(/\r\n?|\n/g, line.startsWith('data:') ? '\ndata: ' : ' ');
    },
  };
};

const hasOddQuoteCount = (text: string): boolean => text.split('"').length % 2 === 0;

export const createCsvEscaper: EscaperFactory = () => {
  let isQuoted = false;
  return {
    scan(literal) {
      if (hasOddQuoteCount(literal)) isQuoted = !isQuoted;
    },
    escape(text) {
      const escapedText = text.replaceAll('"', '""');
      return isQuoted || !/[",;\t\r\n]/.test(text) ? escapedText : `"${escapedText}"`;
    },
  };
};

/** Outside quotes, a value that could be parsed as syntax is serialized as JSON, which is valid YAML. */
export const createYamlEscaper: EscaperFactory = () => {
  let line = '';
  return {
    scan(literal) {
      line = (line + literal).replace(/^[^]*\n/, '');
    },
    escape(text, value) {
      const openQuote = /["']/.exec(line.replace(/"(\\.|[^"\\])*"|'[^']*'/g, ''))?.[0];
      if (openQuote === "'") return text.replaceAll("'", "''").replace(/[\r\n]+/g, ' ');
      if (openQuote) return JSON.stringify(text).slice(1, -1);
      const isPlainScalar = /^[\w.][\w .+-]*$/.test(text);
      return isPlainScalar ? text : stringifyJson(value);
    },
  };
};

/** A value at the very start is the base URL and keeps its delimiters. Any other is one segment or parameter. */
export const createUrlEscaper: EscaperFactory = () => {
  let precedingText = '';
  return {
    scan(literal) {
      precedingText += literal;
    },
    escape(text) {
      if (precedingText === '') {
        precedingText = text.replace(/[^!-~]+/gu, encodePercent);
        return precedingText;
      }
      // Clients resolve dot segments even when they are percent-encoded, so only double encoding preserves them.
      const isDotSegment = /^\.\.?$/.test(text) && !/[?#]/.test(precedingText);
      return isDotSegment ? text.replaceAll('.', '%252E') : encodePercent(text);
    },
  };
};

/**
 * Percent-encodes the characters that no header can contain. In a value that is only part of the header, it also
 * encodes `separators`, or escapes quotes and backslashes inside a quoted string.
 */
const createHeaderEscaperFactory =
  (separators: RegExp): EscaperFactory =>
  () => {
    let precedingText = '';
    return {
      scan(literal) {
        precedingText += literal;
      },
      escape(text, _, nextLiteral) {
        const safeText = text.replace(/[^ -~\xa0-\xff]+/gu, encodePercent);
        if (precedingText === '' && nextLiteral === '') return safeText;
        return hasOddQuoteCount(precedingText)
          ? safeText.replace(/["\\]/g, '\\$&')
          : safeText.replace(separators, encodePercent);
      },
    };
  };

const ESCAPERS_BY_HEADER: Partial<Record<string, EscaperFactory>> = {
  location: createUrlEscaper,
  'content-location': createUrlEscaper,
  link: () => ({ escape: (text) => (/^https?:\/\/[\w.:/-]+$/.test(text) ? text : encodePercent(text)) }),
  // Commas are kept, since a cookie's Expires date contains one.
  'set-cookie': () => ({ escape: (text) => text.replace(/[^ -~]+|[;"\\]/gu, encodePercent) }),
};

export const getHeaderEscaper = (name: string): EscaperFactory =>
  ESCAPERS_BY_HEADER[name.toLowerCase()] ?? createHeaderEscaperFactory(/[;,"]/g);

export const createFileNameEscaper: EscaperFactory = () => ({
  escape: (text) =>
    /(^|[\\/])\.\.([\\/]|$)/.test(text)
      ? throwUsageError(
          `The file name is rejected: ${JSON.stringify(text.slice(0, 200))} would lead outside its directory.`,
        )
      : text,
});
