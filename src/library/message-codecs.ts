import type * as Xmldom from '@xmldom/xmldom';
import { Body } from '../exchange/body.js';
import { HeaderList } from '../exchange/headers.js';
import { lazyRequire } from '../exchange/caching/lazy.js';
import type { Message } from '../exchange/request.js';

const loadXmldom = lazyRequire<typeof Xmldom>('@xmldom/xmldom');

/** Records the JavaScript type of a function's argument or return value, so that replay can restore it. */
const TYPE_HEADER = 'X-Wsrec-Type';
const ELEMENT_NODE = 1;
const DOCUMENT_NODE = 9;

interface MessageCodec {
  readonly mediaType: string;
  accepts(value: unknown): boolean;
  serialize(value: unknown): string | Uint8Array;
  deserialize(body: Body): unknown;
}

const getBodyText = (body: Body): string => body.text?.value ?? body.bytes.toString();
const isNode = (value: unknown, nodeType: number): boolean =>
  typeof value === 'object' &&
  value !== null &&
  'nodeType' in value &&
  'cloneNode' in value &&
  value.nodeType === nodeType;
const serializeXml = (value: unknown): string =>
  new (loadXmldom().XMLSerializer)().serializeToString(value as Xmldom.Node);
const parseXml = (body: Body): Xmldom.Document =>
  new (loadXmldom().DOMParser)().parseFromString(getBodyText(body), 'text/xml');

const JSON_CODEC: MessageCodec = {
  mediaType: 'application/json',
  accepts: () => true,
  serialize: (value) => JSON.stringify(value),
  deserialize: (body) => JSON.parse(getBodyText(body)) as unknown,
};
const CODECS = new Map<string, MessageCodec>([
  [
    'string',
    {
      mediaType: 'text/plain; charset=utf-8',
      accepts: (value) => typeof value === 'string',
      serialize: String,
      deserialize: getBodyText,
    },
  ],
  [
    'element',
    {
      mediaType: 'application/xml; charset=utf-8',
      accepts: (value) => isNode(value, ELEMENT_NODE),
      serialize: serializeXml,
      deserialize: (body) => parseXml(body).documentElement,
    },
  ],
  [
    'document',
    {
      mediaType: 'application/xml; charset=utf-8',
      accepts: (value) => isNode(value, DOCUMENT_NODE),
      serialize: serializeXml,
      deserialize: parseXml,
    },
  ],
  [
    'buffer',
    {
      mediaType: 'application/octet-stream',
      accepts: (value) => value instanceof Uint8Array,
      serialize: (value) => value as Uint8Array,
      deserialize: (body) => Buffer.from(body.bytes),
    },
  ],
  [
    'undefined',
    {
      mediaType: 'text/plain',
      accepts: (value) => value === undefined,
      serialize: () => '',
      deserialize: () => undefined,
    },
  ],
]);

export function toMessage(value: unknown): Message {
  const [typeName, codec] = [...CODECS].find(([, candidate]) => candidate.accepts(value)) ?? ['json', JSON_CODEC];
  return {
    headers: new HeaderList(['Content-Type', codec.mediaType, TYPE_HEADER, typeName]),
    body: new Body(Buffer.from(codec.serialize(value)), codec.mediaType),
  };
}

/** Deserializes a response. One without `TYPE_HEADER`, such as an imported one, gets the type of `request`. */
export function fromMessage({ headers, body }: Message, request: Message): unknown {
  const typeName = headers.get(TYPE_HEADER.toLowerCase()) ?? request.headers.get(TYPE_HEADER.toLowerCase());
  return (CODECS.get(typeName ?? '') ?? JSON_CODEC).deserialize(body);
}
