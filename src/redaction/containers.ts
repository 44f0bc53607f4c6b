import { isUtf8 } from 'node:buffer';
import { Body } from '../exchange/body.js';
import { Edits } from '../exchange/editing/edits.js';
import { decodeBase64Text, encodeBase64Like } from '../exchange/encoding/base64.js';
import type { Field } from '../exchange/field.js';
import type { MessageType } from '../exchange/protobuf/descriptors.js';
import { extractStrings } from '../exchange/protobuf/strings.js';
import {
  COMPRESSED_FLAG,
  type Frame,
  type Framing,
  getFraming,
  isUnframed,
  joinFrames,
  splitFrames,
} from '../exchange/protocols/rpc-framing.js';

/**
 * An encoding, such as base64 or RPC framing, whose contents a text search would miss and a text edit would corrupt.
 */
export interface Container {
  readonly contents: readonly Body[];
  /** Encodes the edited `contents`. Returns a string for a field's value, or a buffer for a body. */
  pack(contents: readonly Body[]): string | Buffer;
}

/** The containers that enclose a field, as a linked list from the innermost to the outermost. */
export interface ContainerChain {
  readonly container: Container;
  /** The field whose value is the container, or the root field if the container is an entire body. */
  readonly field: Field;
  readonly parent: ContainerChain | undefined;
}

/** Covers the deepest nesting in practice: base64 in a frame in base64. */
export const MAX_CONTAINER_DEPTH = 4;
const MIN_BASE64_LENGTH = 24;
const PROTOBUF_CONTENT_TYPE = /protobuf|^application\/proto\b/i;

const createTextBody = (text: string): Body => new Body(Buffer.from(text));

/** @param types the message types that a protobuf `Any` may contain, by full name */
export function unwrapField(
  { name, value }: Field,
  parent: Field | undefined,
  types?: ReadonlyMap<string, MessageType>,
): Container | undefined {
  const typeUrl = name === 'value' ? (parent?.getChild('typeUrl') ?? parent?.getChild('type_url')) : undefined;
  if (typeUrl || name === '@unknown') {
    const typeName = typeUrl?.value.split('/').at(-1) ?? '';
    const message = unwrapProtobuf(Buffer.from(value, 'base64'), types?.get(typeName));
    return message && { ...message, pack: (contents) => message.pack(contents).toString('base64') };
  }
  return value.length >= MIN_BASE64_LENGTH && !value.includes(' ') ? unwrapBase64(value) : undefined;
}

export function unwrapBody(body: Body): Container | undefined {
  const { type, size, limits } = body;
  if (size > limits.parseSize || isUnframed(body)) return undefined;
  const framing = getFraming(type);
  if (framing && framing.protocol !== 'unary') return unwrapFrames(body.bytes, framing);
  return PROTOBUF_CONTENT_TYPE.test(type) ? unwrapProtobuf(body.bytes) : undefined;
}

/** Unwraps a JSON object that is serialized in a string, such as the `SecretString` of AWS Secrets Manager. */
export function unwrapDocument({ value }: Field): Container | undefined {
  const body = value.startsWith('{') ? createTextBody(value) : undefined;
  return body?.document.format === 'json'
    ? { contents: [body], pack: ([editedBody = body]) => editedBody.bytes.toString() }
    : undefined;
}

function unwrapBase64(source: string): Container | undefined {
  // MIME and PEM wrap base64 into lines.
  const [firstLine, lineEnding = ''] = /^[A-Za-z\d+/]{60,76}(\r?\n)/.exec(source) ?? [];
  const base64Text = firstLine ? source.replaceAll(lineEnding, '') : source;
  const text = decodeBase64Text(base64Text);
  if (text === undefined) return undefined;
  return {
    contents: [createTextBody(text)],
    pack([body = Body.EMPTY]) {
      // The original may have had no padding only because its length needed none, so the edited text is padded.
      const isStandardBase64 = /^[A-Za-z\d+/]*={0,2}$/.test(base64Text) && base64Text.length % 4 === 0;
      const encodedText = isStandardBase64
        ? body.bytes.toString('base64')
        : encodeBase64Like(body.bytes.toString(), base64Text);
      if (!firstLine) return encodedText;
      const lines = encodedText.match(new RegExp(`.{1,${firstLine.length - lineEnding.length}}`, 'g')) ?? [];
      return lines.join(lineEnding) + (source.endsWith(lineEnding) ? lineEnding : '');
    },
  };
}

type BinaryContainer = Omit<Container, 'pack'> & { pack(contents: readonly Body[]): Buffer };

/** Unwraps RPC frames that have no schema. Frames with a schema have already been decoded to JSON. */
function unwrapFrames(bytes: Buffer, framing: Framing): BinaryContainer | undefined {
  const frames = splitFrames(bytes, framing);
  if (!frames) return undefined;
  const contents = frames.map(({ flag, payload }) => {
    // A non-zero flag marks gRPC-Web's trailers or Connect's end-of-stream message, which are both text.
    const isText = !(flag & COMPRESSED_FLAG) && (flag !== 0 || framing.isJson) && isUtf8(payload);
    return new Body(payload, isText ? '' : 'application/protobuf');
  });
  const toFrame = ({ bytes: payload }: Body, index: number): Frame => ({ flag: frames[index]?.flag ?? 0, payload });
  return { contents, pack: (editedContents) => joinFrames(editedContents.map(toFrame), framing) };
}

/** Exposes the strings of a protobuf message as the members of one JSON object. */
function unwrapProtobuf(bytes: Buffer, type?: MessageType): BinaryContainer | undefined {
  const message = extractStrings(bytes, type);
  if (!message) return undefined;
  const members = message.strings.map(({ name, value }) => `${JSON.stringify(name)}:${JSON.stringify(value)}`);
  return {
    contents: [createTextBody(`{${members.join()}}`)],
    pack: ([body = Body.EMPTY]) => message.write(body.document.root.children.map(({ value }) => value)),
  };
}

/** Edits that also apply to fields inside containers. */
export class ContainerEdits extends Edits {
  readonly #editedContainers = new Set<ContainerChain>();
  readonly #packedBodies = new Map<Field, Buffer>();

  /** Marks every container in `containerChain` to be re-encoded by `packContainers`. */
  trackContainer(containerChain: ContainerChain | undefined): void {
    for (let link = containerChain; link; link = link.parent) this.#editedContainers.add(link);
  }

  /** Re-encodes the tracked containers, innermost first. Call it after the last edit. */
  packContainers(): this {
    const getDepth = ({ parent }: ContainerChain): number => (parent ? 1 + getDepth(parent) : 0);
    for (const { container, field } of [...this.#editedContainers].sort((a, b) => getDepth(b) - getDepth(a))) {
      const packedValue = container.pack(container.contents.map((content) => this.applyToBody(content)));
      if (typeof packedValue === 'string') this.set(field, packedValue);
      else this.#packedBodies.set(field, packedValue);
    }
    this.#editedContainers.clear();
    return this;
  }

  override get isEmpty(): boolean {
    return super.isEmpty && this.#packedBodies.size === 0;
  }

  override applyToBody(body: Body): Body {
    const bytes = this.#packedBodies.size > 0 ? this.#packedBodies.get(body.document.root) : undefined;
    return bytes ? body.with(bytes) : super.applyToBody(body);
  }
}
