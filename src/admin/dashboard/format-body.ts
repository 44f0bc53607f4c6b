import type { Field } from '../../exchange/field.js';
import { ParseFailure } from '../../exchange/syntax/failure.js';
import { parseJson } from '../../exchange/syntax/json.js';
import { parseJsonValue, toText } from '../../exchange/json-values.js';

/** One line of a pretty-printed body. */
export interface Line {
  readonly depth: number;
  /** The JSON key or XML start tag before `value`. */
  readonly prefix: string;
  readonly value: string;
  /** The punctuation or XML end tag after `value`. */
  readonly suffix: string;
  readonly isHighlighted: boolean;
}

/** A field to highlight. `value` is formatted as in the miss report. */
export interface Highlight {
  readonly selector: string;
  readonly value: string | undefined;
}

/** The position of a JSON value in the output. */
interface JsonPosition {
  readonly prefix: string;
  readonly suffix: string;
  /** Keys and indexes from the root, such as `/items/0`. */
  readonly path: string;
  readonly depth: number;
  readonly isParentHighlighted: boolean;
}

const MAX_DEPTH = 100;
const JSON_BRACKETS: Partial<Record<Field['kind'], string>> = { object: '{}', array: '[]' };
const XML_ENTITIES: Partial<Record<string, string>> = { lt: '<', gt: '>', amp: '&', quot: '"', apos: "'" };
/** Matches a tag or a text node. An element that contains only text is one token, so that it stays on one line. */
const XML_TOKEN_PATTERN = /(<[^/!?<>][^<>]*(?<!\/)>)([^<]*)(<\/[^<>]*>)|<[^<>]*>|[^<]+|</g;

export function formatBody(text: string, highlights: readonly Highlight[]): Line[] {
  const json = /^\s*[[{]/.test(text) && parseJson(text, MAX_DEPTH);
  if (json && !(json instanceof ParseFailure)) return formatJson(json, highlights);
  if (/^\s*</.test(text)) return formatXml(text, highlights);
  const isForm = /^[^\s=&]+=\S*$/.test(text);
  return text.split(isForm ? '&' : /\r?\n/).map((value) => ({
    depth: 0,
    prefix: '',
    value,
    suffix: '',
    isHighlighted: highlights.some(
      ({ selector }) => selector === 'body' || (isForm && selector === `form:${value.replace(/=.*/, '')}`),
    ),
  }));
}

/** Converts a JSONPath such as `$.items[0]` to `/items/0`. */
function toPath(selector: string): string {
  return [...selector.matchAll(/\['(.*?)'\]|\[(\d+)\]|\.([^.[]+)/g)]
    .map(([, quotedKey, index, key]) => `/${quotedKey ?? index ?? key ?? ''}`)
    .join('');
}

/** `root` comes from wsrec's JSON parser, which preserves the digits of numbers and duplicate keys. */
function formatJson(root: Field, highlights: readonly Highlight[]): Line[] {
  const targets = highlights
    .filter(({ selector }) => selector.startsWith('$'))
    .map(({ selector }) => ({ path: toPath(selector), isRecursive: selector.includes('..') }));
  const lines: Line[] = [];

  const visitField = ({ kind, value, children }: Field, position: JsonPosition): void => {
    const { prefix, suffix, path, depth, isParentHighlighted } = position;
    const isHighlighted =
      isParentHighlighted ||
      targets.some((target) => (target.isRecursive ? path.endsWith(target.path) : path === target.path));
    const [open = '', close = ''] = JSON_BRACKETS[kind] ?? '';
    if (children.length === 0) {
      const text = kind === 'string' ? JSON.stringify(value) : value;
      lines.push({ depth, prefix, value: text, suffix: open + close + suffix, isHighlighted });
      return;
    }
    lines.push({ depth, prefix, value: '', suffix: open, isHighlighted });
    for (const [index, child] of children.entries()) {
      visitField(child, {
        prefix: kind === 'object' ? `${JSON.stringify(child.name)}: ` : '',
        suffix: index < children.length - 1 ? ',' : '',
        path: `${path}/${kind === 'object' ? child.name : index}`,
        depth: depth + 1,
        isParentHighlighted: isHighlighted,
      });
    }
    lines.push({ depth, prefix: '', value: '', suffix: close + suffix, isHighlighted });
  };
  visitField(root, { prefix: '', suffix: '', path: '', depth: 0, isParentHighlighted: false });
  return lines;
}

function formatXml(text: string, highlights: readonly Highlight[]): Line[] {
  const targets = highlights
    .filter(({ selector }) => selector.startsWith('/'))
    .map(({ selector, value = '' }) => ({
      name: /([\w.-]+)(\[[^/]*)?(\/text\(\))?$/.exec(selector)?.[1] ?? '',
      value: toText(parseJsonValue(value)),
    }));
  const lines: Line[] = [];
  let depth = 0;
  for (const [match, startTag, content = '', endTag = ''] of text.matchAll(XML_TOKEN_PATTERN)) {
    const token = match.trim();
    if (!token) continue;
    const isTag = token.startsWith('<');
    const isEndTag = token.startsWith('</');
    if (isEndTag) depth = Math.max(depth - 1, 0);

    const prefix = startTag ?? (isTag ? token : '');
    const names = prefix.split(/[\s<>:=/]/);
    const unescapedToken = token.replace(
      /&(lt|gt|amp|quot|apos);/g,
      (entity, name: string) => XML_ENTITIES[name] ?? entity,
    );
    const isHighlighted =
      !isEndTag && targets.some(({ name, value }) => names.includes(name) && unescapedToken.includes(value));
    lines.push({ depth, prefix, value: isTag ? content : token, suffix: endTag, isHighlighted });

    const opensElement = !startTag && /^<[^/!?]/.test(token) && !token.endsWith('/>');
    if (opensElement) depth = Math.min(depth + 1, MAX_DEPTH);
  }
  return lines;
}
