import { decodeText, type DecodedText } from './encoding/charset.js';
import { computeDigest, computeChunksDigest } from './hashing/digest.js';
import { Field } from './field.js';
import { isUnframed } from './protocols/rpc-framing.js';
import { getMediaType, getHeaderParameter } from './headers.js';
import { DEFAULT_LIMITS, type Limits } from './limits.js';
import { memoize } from './caching/memoize.js';
import type { MessageType } from './protobuf/descriptors.js';
import { ParseFailure } from './syntax/failure.js';
import { isOverFieldLimit } from './syntax/field-count.js';
import { parseForm } from './syntax/form.js';
import { parseJson, parseJsonLines } from './syntax/json.js';
import { type Section, splitMultipart } from './syntax/multipart.js';
import { isPrefix, parsePrefixed } from './syntax/prefixed.js';
import { parseXml } from './syntax/xml.js';

/** Bytes stored outside memory, which can be read repeatedly. */
export interface ByteSource {
  readonly size: number;
  chunks(): Iterable<Buffer>;
}

export type BodyFormat =
  'empty' | 'json' | 'lines' | 'events' | 'prefixed' | 'xml' | 'form' | 'multipart' | 'text' | 'binary';

/** A parsed body. Content that does not parse has the format `text` or `binary`. */
export interface Document {
  readonly format: BodyFormat;
  readonly root: Field;
  /** For XML, the namespace of each declared prefix. */
  readonly prefixes?: ReadonlyMap<string, string>;
  readonly sections?: readonly (Section & { readonly body: Body })[];
  /** The limit that prevented parsing. */
  readonly exceededLimit?: 'parseSize' | 'parseDepth' | 'parseFields';
}

/** How a body was decoded from a protocol's frames. */
export interface FrameDecoding {
  /** The original frame, so that a forwarded message is sent unchanged. */
  readonly frame?: Buffer;
  /** The types that an `Any` in the message may contain, by full name. */
  readonly types?: ReadonlyMap<string, MessageType>;
  /** The target and body of a gRPC-Web or Connect request before decoding, as they are recorded without a schema. */
  readonly wire?: { readonly target: string; readonly body: Body };
}

/** The content type of a message that its protocol marks as binary. */
export const BINARY_MESSAGE_TYPE = 'application/x-binary-message';
/** These formats contain length prefixes, so they must not be edited as text even if they decode as text. */
const LENGTH_PREFIXED_TYPES = /protobuf|^application\/(grpc|x-binary-message)/i;
const JSON_LINES_TYPES = /ndjson|jsonl|json-seq|json-?lines|stream\+json|json-stream/;
const MAX_MULTIPART_NESTING = 4;

type TextPredicate = (text: string) => boolean;

const getCharset = memoize((type) => getHeaderParameter(type, 'charset') ?? null);

/** The exact bytes of a body, with text and document views that are computed on first use. */
export class Body {
  static readonly EMPTY = new Body(Buffer.alloc(0));

  /** Set by the frame decoder. With a `WeakMap` instead, a gRPC call would spend a quarter of its time in GC. */
  decoding: FrameDecoding | undefined;
  /** `null` until `text` is first read. */
  #text: DecodedText | undefined | null = null;
  #document: Document | undefined;
  #digest: string | undefined;
  #failedPredicate: TextPredicate | undefined;

  constructor(
    readonly source: Buffer | ByteSource,
    /** The content type. It is only a hint, because bodies are often mislabelled. */
    readonly type = '',
    readonly limits: Limits = DEFAULT_LIMITS,
    /** Set if this body is a part of a multipart body. */
    private readonly partContext?: { readonly nesting: number; readonly isFile: boolean },
  ) {}

  get size(): number {
    return Buffer.isBuffer(this.source) ? this.source.length : this.source.size;
  }

  /** The complete content in memory. Use `chunks` if the body may be large. */
  get bytes(): Buffer {
    return Buffer.isBuffer(this.source) ? this.source : Buffer.concat([...this.source.chunks()]);
  }

  chunks(): Iterable<Buffer> {
    return Buffer.isBuffer(this.source) ? [this.source] : this.source.chunks();
  }

  get digest(): string {
    return (this.#digest ??= Buffer.isBuffer(this.source)
      ? computeDigest(this.source)
      : computeChunksDigest(this.chunks()));
  }

  /** The decoded text, or `undefined` if the body is binary or exceeds `limits.parseSize`. */
  get text(): DecodedText | undefined {
    if (this.#text === null) this.#text = this.decode();
    return this.#text;
  }

  /**
   * Whether `predicate` accepts the text. The last predicate to fail is cached, for bodies that are sent repeatedly.
   */
  matchesText(predicate: TextPredicate): boolean {
    if (this.#failedPredicate === predicate) return false;
    const isMatch = predicate(this.text?.value ?? '');
    if (!isMatch) this.#failedPredicate = predicate;
    return isMatch;
  }

  get document(): Document {
    return (this.#document ??= this.parse());
  }

  /** Like `document`, but does not retain a document that it has to parse, which is many times the size of the body. */
  peekDocument(): Document {
    return this.#document ?? this.parse();
  }

  /** Returns the documents of `format` in this body: the body itself, its JSON lines or packets, or its parts. */
  getDocuments(format: BodyFormat): Document[] {
    const { document } = this;
    if (document.format === format) return [document];
    if (format === 'json' && (document.format === 'lines' || document.format === 'events')) {
      return document.root.children.map((root) => ({ format, root }));
    }
    if (format === 'json' && document.format === 'prefixed') {
      return document.root.children.filter((child) => !isPrefix(child)).map((root) => ({ format, root }));
    }
    return document.sections?.flatMap((section) => section.body.getDocuments(format)) ?? [];
  }

  /** The text before the JSON in a `prefixed` body, such as Socket.IO's `42`. Empty for other formats. */
  get prefix(): string {
    const { format, root } = this.document;
    return format === 'prefixed'
      ? root.children.flatMap((child) => (isPrefix(child) ? child.value : [])).join(' ')
      : '';
  }

  /** Returns a body with the content `source`, and the same type, limits and multipart context. */
  with(source: Buffer | ByteSource): Body {
    return new Body(source, this.type, this.limits, this.partContext);
  }

  private decode(): DecodedText | undefined {
    if (this.size > this.limits.parseSize) return undefined;
    if (LENGTH_PREFIXED_TYPES.test(this.type) && !isUnframed(this)) return undefined;
    const declaredCharset = this.type.includes(';') ? getCharset(this.type) : null;
    return decodeText(this.bytes, declaredCharset ?? undefined);
  }

  private parse(): Document {
    if (this.size === 0) return { format: 'empty', root: new Field('string', '', '') };
    if (this.size > this.limits.parseSize) return { ...this.toOpaqueDocument(), exceededLimit: 'parseSize' };
    const type = getMediaType(this.type);
    const multipart = type.startsWith('multipart/') && this.parseMultipart(type);
    if (multipart) return multipart;
    if (!this.text) return this.toOpaqueDocument();

    const { value, isFallback } = this.text;
    if (isOverFieldLimit(value, type, this.limits.parseFields))
      return { ...this.toOpaqueDocument(), exceededLimit: 'parseFields' };
    // An uploaded file is compared by its bytes, because a reformatted file is a different file.
    const parsed = this.partContext?.isFile ? undefined : parseText(value, type, this.limits.parseDepth);
    if (parsed && !(parsed instanceof ParseFailure)) return parsed;
    const root = new Field('text', '', value, 0, value.length);
    // The same characters in Latin-1 and in UTF-8 are different bytes, and must not match.
    if (isFallback) root.canonicalValue = `\0latin1 ${value}`;
    return parsed?.isTooDeep ? { format: 'text', root, exceededLimit: 'parseDepth' } : { format: 'text', root };
  }

  private toOpaqueDocument(): Document {
    return { format: 'binary', root: new Field('bytes', '', this.digest) };
  }

  private parseMultipart(type: string): Document | undefined {
    const { bytes } = this;
    const nesting = (this.partContext?.nesting ?? 0) + 1;
    const boundary = getHeaderParameter(this.type, 'boundary');
    const rawSections = boundary && nesting <= MAX_MULTIPART_NESTING && splitMultipart(bytes, boundary);
    if (!rawSections) return undefined;

    const parts: Field[] = [];
    const sections = rawSections.map((section) => {
      const disposition = section.headers.get('content-disposition') ?? '';
      const filename = getHeaderParameter(disposition, 'filename*') ?? getHeaderParameter(disposition, 'filename');
      const partType = section.headers.get('content-type') ?? '';
      const partContext = { nesting, isFile: filename !== undefined };
      const body = new Body(bytes.subarray(section.start, section.end), partType, this.limits, partContext);
      const part = Field.fromChildren('part', getHeaderParameter(disposition, 'name') ?? '', [body.document.root]);
      if (partContext.isFile) part.qualifier = `${filename ?? ''} (${getMediaType(partType)})`;
      parts.push(part);
      return { ...section, body };
    });
    const root = Field.fromChildren(type === 'multipart/form-data' ? 'object' : 'array', '', parts);
    return { format: 'multipart', root, sections };
  }
}

/** Parses `text` by its content first and by `type` second, because `curl -d` labels JSON and XML as a form. */
function parseText(text: string, type: string, maxDepth: number): Document | ParseFailure | undefined {
  const toDocument = (format: BodyFormat, root: Field | ParseFailure): Document | ParseFailure =>
    root instanceof ParseFailure ? root : { format, root };
  if (type === 'text/event-stream') return toDocument('events', parseJsonLines(text, maxDepth, true));
  if (isLineStream(type)) return toDocument('lines', parseJsonLines(text, maxDepth, false));

  const firstCharacter = text[text.search(/[^\s]/)];
  let parsed: Document | ParseFailure | undefined;
  if (firstCharacter === '<') {
    const tree = parseXml(text, maxDepth);
    parsed = tree instanceof ParseFailure ? tree : { format: 'xml', root: tree.root, prefixes: tree.prefixes };
  } else if (firstCharacter === '{' || firstCharacter === '[' || type.endsWith('json')) {
    parsed = toDocument('json', parseJson(text, maxDepth));
    if (parsed instanceof ParseFailure && !parsed.isTooDeep)
      parsed = toDocument('lines', parseJsonLines(text, maxDepth, false));
  }
  if (isFinalResult(parsed)) return parsed;
  parsed = toDocument('prefixed', parsePrefixed(text, maxDepth));
  if (isFinalResult(parsed)) return parsed;
  const isForm = type === 'application/x-www-form-urlencoded' && firstCharacter !== '{' && firstCharacter !== '<';
  return isForm ? toDocument('form', parseForm(text)) : undefined;
}

/** Whether no other format should be tried: parsing succeeded or exceeded the depth limit. */
const isFinalResult = (parsed: Document | ParseFailure | undefined): boolean =>
  parsed instanceof ParseFailure ? parsed.isTooDeep : parsed !== undefined;

/** Whether the content type `type` denotes server-sent events or line-delimited JSON. */
export function isLineStream(type: string): boolean {
  return type.startsWith('text/event-stream') || JSON_LINES_TYPES.test(type);
}
