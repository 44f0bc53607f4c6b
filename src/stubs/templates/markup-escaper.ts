import { toUnicodeEscape } from '../../exchange/encoding/printable.js';
import { encodePercent } from '../../exchange/syntax/form.js';
import { toCharacterReference, escapeXml, replaceIllegalXmlCharacters } from '../../exchange/syntax/xml.js';
import { toText } from '../../exchange/json-values.js';
import { createJsonEscaper, createUrlEscaper, type EscaperFactory, type Escaper } from './escapers.js';

/**
 * For each scanner state, the tokens that cause a transition. Apart from `text` and `script`, a state is named after
 * the token that enters it: `<` is inside a tag, and a quote is inside an attribute value.
 */
const TRANSITION_TOKENS: Partial<Record<string, RegExp>> = {
  text: /<!\[CDATA\[|<!--|<(?:script|style)\b|</gi,
  '<': /["'>]/g,
  '"': /"/g,
  "'": /'/g,
  '<![cdata[': /\]\]>/g,
  '<!--': /-->/g,
  script: /<\/(?:script|style)/gi,
};

/** Escapes `value` for element content or a double-quoted attribute. */
export const toXmlText = (value: unknown): string => escapeXml(replaceIllegalXmlCharacters(toText(value)));

/** For scripts and styles. String literals are tracked as in JSON, with `'` and backticks treated as `"`. */
const createScriptEscaper: EscaperFactory = () => {
  const jsonEscaper = createJsonEscaper();
  return {
    scan: (literal) => jsonEscaper.scan?.(`;${literal.replace(/['`]/g, '"')}`),
    escape: (...args) => jsonEscaper.escape(...args).replace(/[<>&'`$\u2028\u2029]/g, toUnicodeEscape),
  };
};

const createLinkEscaper: EscaperFactory = () => {
  const urlEscaper = createUrlEscaper();
  const isScriptUrl = (text: string): boolean => /^(javascript|data|vbscript):/i.test(text.replace(/[^!-~]/g, ''));
  return {
    ...urlEscaper,
    escape: (text, ...args) => urlEscaper.escape(isScriptUrl(text) ? encodePercent(text) : text, ...args),
  };
};

/** Returns the escaper for an HTML attribute that contains code or a URL, given the text before its opening quote. */
function getAttributeEscaper(precedingText: string): EscaperFactory | undefined {
  if (/\s(on\w+|style)\s*=\s*$/i.test(precedingText)) return createScriptEscaper;
  return /\s(href|src|action|formaction)\s*=\s*$/i.test(precedingText) ? createLinkEscaper : undefined;
}

class MarkupEscaper implements Escaper {
  #state = 'text';
  #isScriptTag = false;
  /** The escaper for a syntax embedded in a script element or an attribute. It runs before the markup escaping. */
  #nestedEscaper: Escaper | undefined;

  constructor(private readonly isHtml: boolean) {}

  scan(literal: string): void {
    let offset = 0;
    for (let pattern = TRANSITION_TOKENS[this.#state]; pattern; pattern = TRANSITION_TOKENS[this.#state]) {
      pattern.lastIndex = offset;
      const match = pattern.exec(literal);
      if (!match) break;
      this.#advanceState(match[0].toLowerCase());
      this.#nestedEscaper = this.#createNestedEscaper(literal.slice(offset, match.index));
      offset = pattern.lastIndex;
    }
    this.#nestedEscaper?.scan?.(literal.slice(offset));
  }

  escape(rawText: string, value: unknown, nextLiteral: string): string {
    const text = this.#nestedEscaper?.escape(rawText, value, nextLiteral) ?? replaceIllegalXmlCharacters(rawText);
    switch (this.#state) {
      case 'text':
        return escapeXml(text);
      case 'script':
        return text;
      case '<![cdata[':
        // Characters that could form `]]>`, and carriage returns, are escaped outside the CDATA section.
        return text.replace(/[\]>\r]+/g, (run) => `]]>${escapeXml(run)}<![CDATA[`);
      case '<!--':
        return text.replace(/[->]/g, toCharacterReference);
      case '<':
        return text.replace(/[^\w.-]/gu, this.isHtml ? toCharacterReference : () => '_');
      default:
        return escapeXml(text).replace(/[\n\t]/g, toCharacterReference);
    }
  }

  #createNestedEscaper(precedingText: string): Escaper | undefined {
    if (this.#state === 'script') return createScriptEscaper();
    const isHtmlAttribute = this.isHtml && (this.#state === '"' || this.#state === "'");
    return isHtmlAttribute ? getAttributeEscaper(precedingText)?.() : undefined;
  }

  /** Moves to the state that follows `token`. */
  #advanceState(token: string): void {
    switch (this.#state) {
      case 'text':
        this.#isScriptTag = this.isHtml && token.startsWith('<s');
        this.#state = token.startsWith('<!') ? token : '<';
        break;
      case '<':
        if (token === '>') this.#state = this.#isScriptTag ? 'script' : 'text';
        else this.#state = token;
        break;
      case 'script':
        this.#isScriptTag = false;
        this.#state = '<';
        break;
      case '"':
      case "'":
        this.#state = '<';
        break;
      default:
        this.#state = 'text';
    }
  }
}

export const createXmlEscaper: EscaperFactory = () => new MarkupEscaper(false);
export const createHtmlEscaper: EscaperFactory = () => new MarkupEscaper(true);
