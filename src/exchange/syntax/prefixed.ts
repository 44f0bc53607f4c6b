import { Field } from '../field.js';
import { ParseFailure } from './failure.js';
import { parseJson } from './json.js';

/**
 * The prefixes allowed before JSON. A length prefix, as in `96:0{…}`, is excluded because an edit would invalidate it.
 */
const PREFIXES = [
  // Socket.IO: the packet types, an attachment count, a namespace and an acknowledgement id.
  /\d{1,20}-?(?:\/[^\s,]{0,200},)?\d{0,20}/,
  // Anti-hijacking prefixes, which prevent a response from being executed as a script.
  /(?:\)\]\}'[,;]?|while ?\((?:1|true)\);|for ?\(;;\);|\{\} ?&&|throw \w{1,20};)\s{0,4}/,
  // A message type, as in SockJS's `a["…"]` and NATS's `INFO {…}`.
  /[A-Za-z][\w.-]{0,31}[:|,]?|[A-Z]{2,16} /,
];
const PREFIX = new RegExp(`^(?:${PREFIXES.map(({ source }) => source).join('|')})(?=[[{])`);
/** Engine.IO joins the packets of one poll with a record separator. */
const SEPARATOR = '\x1e';

/**
 * Parses one or more packets, each of which is JSON after a short prefix. The result's children are in source order:
 * a `text` field for each prefix or packet without JSON, and a field for each JSON value.
 */
export function parsePrefixed(text: string, maxDepth: number): Field | ParseFailure {
  const children: Field[] = [];
  let failure = new ParseFailure(0);
  let start = 0;
  for (const packet of /^[\db]/.test(text) ? text.split(SEPARATOR) : [text]) {
    const prefix = PREFIX.exec(packet)?.[0];
    const value = prefix === undefined ? failure : parseJson(packet.slice(prefix.length), maxDepth);
    const leadingText = value instanceof ParseFailure ? packet : (prefix ?? '');
    const offset = start + leadingText.length;
    children.push(new Field('text', '', leadingText, start, offset));
    start += packet.length + SEPARATOR.length;
    if (value instanceof ParseFailure) failure = value;
    else {
      value.walk((field) => {
        field.start += offset;
        field.end += offset;
      });
      children.push(value);
    }
  }
  return failure.isTooDeep || children.every(isPrefix) ? failure : Field.fromChildren('array', '', children);
}

export const isPrefix = ({ kind }: Field): boolean => kind === 'text';
