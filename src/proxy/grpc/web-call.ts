import type { Outcome } from '../../context/outcome.js';
import { Body } from '../../exchange/body.js';
import {
  FrameReader,
  splitFrames,
  type Framing,
  getFraming,
  isEndFrameLine,
  isUnframed,
  joinFrames,
} from '../../exchange/protocols/rpc-framing.js';
import type { HeaderList } from '../../exchange/headers.js';
import type { Limits } from '../../exchange/limits.js';
import type { Method } from '../../exchange/protobuf/descriptors.js';
import { isBuffered, type Response } from '../../exchange/response.js';
import type { Part, Request } from '../../exchange/request.js';
import { rewriteBody } from '../../context/rewrite-body.js';
import { withHeaders } from '../../exchange/streaming-response.js';
import { createBadGatewayError } from '../upstream/errors.js';
import { decodeConnectGetRequest } from './connect-get.js';
import type { StreamDirection } from './frames.js';
import { fromJsonLine, toJsonLine } from './json-lines.js';
import { decodeToJson, canDecompress, createResponseEncoder, createSizeCheck } from './messages.js';

const ENCODING_HEADERS = ['grpc-encoding', 'connect-content-encoding'];

const getMessageEncoding = (headers: HeaderList): string =>
  ENCODING_HEADERS.map((name) => headers.get(name)).find((value) => value && value !== 'identity') ?? '';

const isEndFramePart = ({ body }: Part): boolean => isEndFrameLine(body.bytes.toString('latin1', 0, 32));

/**
 * Converts the messages of a gRPC-Web or Connect call to and from JSON, so that the pipeline can treat it as plain
 * HTTP. Protobuf without a schema is left unchanged.
 */
export class WebCall {
  constructor(
    readonly method: Method | undefined,
    private readonly limits: Limits,
  ) {}

  decodeRequest(request: Request): Request {
    if (request.method === 'GET') return decodeConnectGetRequest(request, this.method, this.limits);
    const { body, headers } = request;
    const framing = this.#getDecodableFraming(headers);
    const decodedBody = framing ? this.#decodeBody(body, framing, this.#getDirection(headers, 'input')) : body;
    if (decodedBody === body) return request;
    decodedBody.decoding = { wire: { target: request.target, body } };
    return request.with({ body: decodedBody });
  }

  /** Converts an upstream response to JSON Lines. Returns it unchanged if it cannot be decoded. */
  async decodeResponse(response: Response): Promise<Response> {
    const framing = this.#getDecodableFraming(response.headers);
    const direction = this.#getDirection(response.headers, 'output');
    const isCompressionSupported = !direction.encoding || canDecompress(direction.encoding);
    if (!framing || response.status !== 200 || !isCompressionSupported) return response;
    if (framing.protocol !== 'unary' && !isBuffered(response)) {
      if (!response.headers.has('content-encoding')) {
        const headers = response.headers.without('content-length', ...ENCODING_HEADERS);
        return withHeaders(response, headers, this.#decodeParts(response.parts, framing, direction));
      }
      // Content-Encoding can only be decoded after buffering, and a stream of unknown length may never end.
      if (!response.headers.has('content-length')) return response;
    }

    const options = { limits: this.limits, rewriteBodies: true };
    const decodedResponse = await rewriteBody(response, (body) => this.#decodeBody(body, framing, direction), options);
    const isDecoded = isBuffered(decodedResponse) && decodedResponse.parts.some(({ body }) => isUnframed(body));
    return isDecoded
      ? { ...decodedResponse, headers: decodedResponse.headers.without('content-length', ...ENCODING_HEADERS) }
      : decodedResponse;
  }

  /** Converts a response in JSON Lines back to the wire format that its `Content-Type` names. */
  encodeResponse({ response, result }: Outcome): Response {
    const contentType = response.headers.get('content-type') ?? '';
    const framing = getFraming(contentType);
    if (!framing) return response;
    const encode = createResponseEncoder(this.method);
    // The body of a stub without a schema is sent verbatim, unless it consists only of a status.
    const isRaw = result === 'stubbed' && !this.method && !framing.isJson;
    const isDecodedPart = (part: Part): boolean =>
      isUnframed(new Body(part.body.source, contentType)) && (!isRaw || isEndFramePart(part));
    const encodeText = (text: string): Buffer => {
      if (framing.protocol === 'unary') return encode(text);
      const lines = text.split('\n').filter((line) => line.trim());
      const frames = lines.map((line) => fromJsonLine(line, framing, encode));
      return joinFrames(frames, framing);
    };
    const encodePart = ({ at, body }: Part): Part => ({
      at,
      body: new Body(encodeText(body.bytes.toString()), contentType, this.limits),
    });
    if (!isBuffered(response))
      return withHeaders(response, response.headers, this.#encodeParts(response.parts, isDecodedPart, encodePart));
    const [firstPart] = response.parts;
    return firstPart && isDecodedPart(firstPart) ? { ...response, parts: response.parts.map(encodePart) } : response;
  }

  async *#encodeParts(
    parts: Response['parts'],
    isDecodedPart: (part: Part) => boolean,
    encodePart: (part: Part) => Part,
  ): AsyncGenerator<Part> {
    let isDecoded: boolean | undefined;
    let finalPart: Part | undefined;
    for await (const part of parts) {
      isDecoded ??= isDecodedPart(part);
      // The end frame tells the client that the call is complete, so it is withheld until `parts` ends and the
      // recording is saved.
      if (isDecoded && isEndFramePart(part)) finalPart = encodePart(part);
      else yield isDecoded ? encodePart(part) : part;
    }
    if (finalPart) yield finalPart;
  }

  #getDecodableFraming(headers: HeaderList): Framing | undefined {
    const framing = getFraming(headers.get('content-type') ?? '');
    return framing?.isJson || this.method ? framing : undefined;
  }

  #getDirection(headers: HeaderList, side: StreamDirection['side']): StreamDirection {
    return { encoding: getMessageEncoding(headers), method: this.method, side, limits: this.limits };
  }

  /** Returns `body` itself if it exceeds `limits.parseSize` or any of its messages cannot be decoded. */
  #decodeBody(body: Body, framing: Framing, direction: StreamDirection): Body {
    if (body.size > this.limits.parseSize) return body;
    const lines =
      framing.protocol === 'unary'
        ? [this.method && decodeToJson(this.method, direction.side, body.bytes)]
        : splitFrames(body.bytes, framing)?.map((frame) => toJsonLine(frame, framing, direction));
    return lines?.length && lines.every(Boolean) ? body.with(Buffer.from(`${lines.join('\n')}\n`)) : body;
  }

  async *#decodeParts(parts: Response['parts'], framing: Framing, direction: StreamDirection): AsyncGenerator<Part> {
    const reader = new FrameReader(framing.isBase64, createSizeCheck(this.limits));
    for await (const { body, at } of parts) {
      for (const frame of reader.read(body.bytes)) {
        const line = toJsonLine(frame, framing, direction);
        if (!line) throw createBadGatewayError(`The upstream sent a frame that is not valid ${framing.protocol}.`);
        yield { at, body: body.with(Buffer.from(`${line}\n`)) };
      }
    }
    if (!reader.isBetweenFrames)
      throw createBadGatewayError("The upstream's response ended in the middle of a message.");
  }
}
