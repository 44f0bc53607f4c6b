import { Field } from '../field.js';
import { EQUALS, EXCLAMATION_MARK, GREATER_THAN, isWhitespace, QUESTION_MARK, SLASH } from './character-codes.js';
import { abortParse, type ParseFailure, tryParse } from './failure.js';

export interface XmlTree {
  /** The document node. Its children are the DOCTYPE, processing instructions and the root element. */
  readonly root: Field;
  /** The first namespace that the document declares for each prefix. */
  readonly prefixes: ReadonlyMap<string, string>;
}

export const XSI_NAMESPACE = 'http://www.w3.org/2001/XMLSchema-instance';
const XML_NAMESPACE = 'http://www.w3.org/XML/1998/namespace';
const NAME = /[A-Za-z_\xc0-\uffff][\w.:\xb7-\uffff-]*/y;
const DOCTYPE_TOKEN = /"[^"]*"|'[^']*'|<!--[^]*?(?:-->|$)|[[\]>]/g;
const REFERENCE = /&(?:#x([\da-fA-F]+);|#(\d+);|([\w.:-]+);)?/g;
const PREDEFINED_ENTITIES = new Map(Object.entries({ lt: '<', gt: '>', amp: '&', quot: '"', apos: "'" }));

/**
 * Parses XML in one pass, omitting comments, indentation, CDATA delimiters and namespace declarations. Entities that a
 * DOCTYPE declares are never expanded or fetched: their references are kept as literal text.
 */
export function parseXml(text: string, maxDepth: number): XmlTree | ParseFailure {
  return tryParse(() => new XmlParser(text, maxDepth).parseDocument());
}

// eslint-disable-next-line no-control-regex -- XML 1.0 forbids these characters, even as references
const ILLEGAL_CHARACTERS = /[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|\p{Surrogate}/gu;

/** Replaces each character that XML forbids with U+FFFD. */
export const replaceIllegalXmlCharacters = (text: string): string => text.replace(ILLEGAL_CHARACTERS, '\ufffd');

export const toCharacterReference = (character: string): string => `&#${character.codePointAt(0) ?? 0};`;

export function escapeXml(text: string): string {
  return text.replace(/[<>&"'\r]/g, (character) => `&${ESCAPES[character] ?? ''};`);
}

const ESCAPES: Record<string, string> = { '<': 'lt', '>': 'gt', '&': 'amp', '"': 'quot', "'": 'apos', '\r': '#13' };

class XmlParser {
  private offset = 0;
  private hasDoctype = false;
  private readonly prefixes = new Map<string, string>();
  /** For each prefix, the stack of namespaces in scope, innermost last. */
  private readonly scope = new Map<string, string[]>();

  constructor(
    private readonly text: string,
    private readonly maxDepth: number,
  ) {}

  parseDocument(): XmlTree {
    const { text } = this;
    const children: Field[] = [];
    let elementCount = 0;
    if (text.charCodeAt(0) === 0xfeff) this.offset++;
    for (this.skipWhitespace(); this.offset < text.length; this.skipWhitespace()) {
      if (text[this.offset] !== '<') abortParse(this.offset);
      if (text.startsWith('<!--', this.offset)) this.readUntil('-->', 4);
      else if (text.startsWith('<!DOCTYPE', this.offset)) children.push(this.parseDoctype());
      else if (text.charCodeAt(this.offset + 1) === QUESTION_MARK) children.push(this.parseInstruction());
      else if (elementCount++ === 0) children.push(this.parseElement(0, false));
      else abortParse(this.offset);
    }
    if (elementCount === 0) abortParse(this.offset);
    if (children[0]?.kind === 'instruction' && children[0].name === 'xml') children.shift();
    return { root: Field.fromChildren('array', '', children), prefixes: this.prefixes };
  }

  private parseElement(depth: number, preservesSpace: boolean): Field {
    if (depth >= this.maxDepth) abortParse(this.offset, true);
    this.offset++;
    const tag = this.parseName();
    const children: Field[] = [];
    const declaredPrefixes = this.parseAttributes(children);
    const element = createNamedField('element', tag, '');
    element.qualifier = this.resolveNamespace(element.prefix) ?? abortParse(this.offset);
    if (children.length > 0) preservesSpace = this.resolveAttributes(children) ?? preservesSpace;

    if (this.text.charCodeAt(this.offset) === SLASH) {
      element.start = this.offset;
      element.end = this.offset;
      this.offset++;
    } else {
      element.start = ++this.offset;
      this.parseContent(element, children, depth, preservesSpace);
      element.end = this.offset;
      if (!this.text.startsWith(tag, this.offset + 2)) abortParse(this.offset);
      this.offset += tag.length + 2;
      this.skipWhitespace();
    }
    if (this.text.charCodeAt(this.offset++) !== GREATER_THAN) abortParse(this.offset);
    if (declaredPrefixes) for (const prefix of declaredPrefixes) this.scope.get(prefix)?.pop();
    element.children = children;
    return element;
  }

  /** Parses the rest of a start tag into `attributes`, and returns the namespace prefixes that it declares. */
  private parseAttributes(attributes: Field[]): string[] | undefined {
    let declaredPrefixes: string[] | undefined;
    for (let code = this.skipWhitespace(); code !== GREATER_THAN && code !== SLASH; code = this.skipWhitespace()) {
      if (!isWhitespace(this.text.charCodeAt(this.offset - 1))) abortParse(this.offset);
      const name = this.parseName();
      if (this.skipWhitespace() !== EQUALS) abortParse(this.offset);
      this.offset++;
      const quote = String.fromCharCode(this.skipWhitespace());
      if (quote !== '"' && quote !== "'") abortParse(this.offset);
      const start = this.offset + 1;
      const rawText = this.readUntil(quote, 1);
      if (rawText.includes('<')) abortParse(start);
      const value = /[&\t\n\r]/.test(rawText) ? this.decodeReferences(rawText.replace(/\r\n|[\t\n\r]/g, ' ')) : rawText;
      if (name === 'xmlns' || name.startsWith('xmlns:')) {
        const prefix = name.slice('xmlns:'.length);
        this.pushNamespace(prefix, value);
        declaredPrefixes ??= [];
        declaredPrefixes.push(prefix);
      } else {
        attributes.push(createNamedField('attribute', name, value, start, this.offset - 1));
      }
    }
    return declaredPrefixes;
  }

  private pushNamespace(prefix: string, namespace: string): void {
    const namespaces = this.scope.get(prefix);
    if (namespaces) {
      namespaces.push(namespace);
    } else {
      this.scope.set(prefix, [namespace]);
      this.prefixes.set(prefix, namespace);
    }
  }

  private resolveNamespace(prefix: string): string | undefined {
    const namespace = this.scope.get(prefix)?.at(-1);
    if (namespace !== undefined) return namespace;
    if (prefix === '') return '';
    return prefix === 'xml' ? XML_NAMESPACE : undefined;
  }

  /** Resolves and sorts `attributes`, rejecting duplicates. Returns whether `xml:space` is `preserve`, if it is set. */
  private resolveAttributes(attributes: Field[]): boolean | undefined {
    let preservesSpace: boolean | undefined;
    for (const attribute of attributes) {
      if (!attribute.prefix) continue;
      const { name, value } = attribute;
      const namespace = this.resolveNamespace(attribute.prefix) ?? abortParse(attribute.start);
      attribute.qualifier = namespace;
      if (namespace === XML_NAMESPACE && name === 'space') preservesSpace = value === 'preserve';
      // The values of these attributes are qualified names, so they are compared by namespace and not by prefix.
      if ((namespace === XSI_NAMESPACE && name === 'type') || name === 'arrayType') {
        const colonIndex = value.indexOf(':');
        const valueNamespace = this.resolveNamespace(value.slice(0, Math.max(colonIndex, 0)));
        if (valueNamespace !== undefined)
          attribute.canonicalValue = `{${valueNamespace}}${value.slice(colonIndex + 1)}`;
      }
    }
    attributes.sort(
      (a, b) => compareStrings(a.name, b.name) || compareStrings(a.qualifier, b.qualifier) || abortParse(b.start),
    );
    return preservesSpace;
  }

  /** Parses the content of `element` up to its end tag. Text-only content sets `element.value` and adds no children. */
  private parseContent(element: Field, children: Field[], depth: number, preservesSpace: boolean): void {
    const { text } = this;
    const attributeCount = children.length;
    let pendingText = '';
    let textStart = this.offset;
    let isMixedContent = preservesSpace;
    for (;;) {
      const tagStart = text.indexOf('<', this.offset);
      if (tagStart < 0) abortParse(text.length);
      if (tagStart > this.offset)
        pendingText += this.decodeReferences(normalizeLineEndings(text.slice(this.offset, tagStart)));
      this.offset = tagStart;
      const code = text.charCodeAt(tagStart + 1);
      if (code === EXCLAMATION_MARK) {
        if (text.startsWith('<![CDATA[', tagStart)) pendingText += normalizeLineEndings(this.readUntil(']]>', 9));
        else if (text.startsWith('<!--', tagStart)) this.readUntil('-->', 4);
        else abortParse(tagStart);
        continue;
      }
      if (code === SLASH && children.length === attributeCount) {
        element.value = pendingText;
        return;
      }
      if (pendingText) {
        children.push(new Field('text', '', pendingText, textStart, tagStart));
        isMixedContent ||= /[^ \t\r\n]/.test(pendingText);
      }
      if (code === SLASH) break;
      children.push(code === QUESTION_MARK ? this.parseInstruction() : this.parseElement(depth + 1, preservesSpace));
      pendingText = '';
      textStart = this.offset;
    }
    if (isMixedContent) return;
    // All the text between the children is indentation, so remove it.
    let retainedCount = 0;
    for (const child of children) if (child.kind !== 'text') children[retainedCount++] = child;
    children.length = retainedCount;
  }

  private parseInstruction(): Field {
    this.offset += 2;
    const target = this.parseName();
    return new Field('instruction', target, normalizeLineEndings(this.readUntil('?>', 0)).trimStart());
  }

  private parseDoctype(): Field {
    const start = this.offset;
    DOCTYPE_TOKEN.lastIndex = start;
    let isInSubset = false;
    for (;;) {
      const [token] = DOCTYPE_TOKEN.exec(this.text) ?? abortParse(start);
      if (token === '>' && !isInSubset) break;
      if (token === '[' || token === ']') isInSubset = token === '[';
    }
    this.hasDoctype = true;
    this.offset = DOCTYPE_TOKEN.lastIndex;
    return new Field('instruction', '!DOCTYPE', this.text.slice(start, this.offset));
  }

  private decodeReferences(rawText: string): string {
    if (!rawText.includes('&')) return rawText;
    return rawText.replace(REFERENCE, (reference, hex?: string, decimal?: string, name?: string) => {
      if (name) return PREDEFINED_ENTITIES.get(name) ?? (this.hasDoctype ? reference : abortParse(this.offset));
      const code = hex ? parseInt(hex, 16) : Number(decimal);
      const isValidCodePoint = code > 0 && code <= 0x10ffff && (code < 0xd800 || code > 0xdfff);
      return isValidCodePoint ? String.fromCodePoint(code) : abortParse(this.offset);
    });
  }

  private parseName(): string {
    const start = this.offset;
    NAME.lastIndex = start;
    if (!NAME.test(this.text)) abortParse(start);
    this.offset = NAME.lastIndex;
    return this.text.slice(start, this.offset);
  }

  /** Skips `openerLength` characters, returns the text up to `terminator`, and advances past `terminator`. */
  private readUntil(terminator: string, openerLength: number): string {
    const start = this.offset + openerLength;
    const end = this.text.indexOf(terminator, start);
    if (end < 0) abortParse(start);
    this.offset = end + terminator.length;
    return this.text.slice(start, end);
  }

  private skipWhitespace(): number {
    let code = this.text.charCodeAt(this.offset);
    while (isWhitespace(code)) code = this.text.charCodeAt(++this.offset);
    return code;
  }
}

function createNamedField(kind: 'element' | 'attribute', tag: string, value: string, start = 0, end = 0): Field {
  const colonIndex = tag.indexOf(':');
  if (colonIndex < 0) return new Field(kind, tag, value, start, end);
  const field = new Field(kind, tag.slice(colonIndex + 1), value, start, end);
  field.prefix = tag.slice(0, colonIndex);
  return field;
}

const normalizeLineEndings = (text: string): string => (text.includes('\r') ? text.replace(/\r\n?/g, '\n') : text);

function compareStrings(a: string, b: string): number {
  if (a < b) return -1;
  return a > b ? 1 : 0;
}
