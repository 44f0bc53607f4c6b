import type { Body, ByteSource } from '../../exchange/body.js';
import { applySplices, Edits, mapSections, withText } from '../../exchange/editing/edits.js';
import { NO_FIELDS } from '../../exchange/field.js';
import type { HeaderList } from '../../exchange/headers.js';
import type { Request } from '../../exchange/request.js';
import type { BufferedResponse } from '../../exchange/response.js';
import { toNumberPlaceholder } from '../placeholder.js';
import type { SecretScanner } from './secret-scanner.js';

const NO_EDITS = new Edits();

/** Replaces every occurrence of the known secrets in one exchange. */
export class SecretReplacer {
  /**
   * @param createLargeBodyScanner returns a scanner with a fixed set of secrets, for a body over `limits.parseSize`.
   *   Such a body is redacted each time that it is read, and must yield the same bytes each time.
   */
  constructor(
    private readonly scanner: SecretScanner,
    private readonly getPlaceholder: (secret: string) => string,
    private readonly createLargeBodyScanner: () => SecretScanner,
  ) {}

  /** Applies `edits` and then replaces the known secrets. Returns `request` itself if nothing changes. */
  redactRequest(request: Request, edits = NO_EDITS, pathFields = NO_FIELDS): Request {
    // A secret may include the leading slash of the path, which must be restored.
    const target = this.redactText(edits.applyToTarget(request, pathFields)).replace(/^(?![/*])/, '/');
    const headers = this.redactHeaders(edits.applyToHeaders(request.headers));
    const body = this.redactBody(edits.applyToBody(request.body));
    const clientMessages = request.clientMessages?.map((message) =>
      message === 'end' ? message : { ...message, body: this.redactBody(edits.applyToBody(message.body)) },
    );
    const isUnchanged =
      !clientMessages &&
      target === request.target &&
      body === request.body &&
      headers.raw.every((text, i) => text === request.headers.raw[i]);
    return isUnchanged ? request : request.with({ target, headers, body, clientMessages });
  }

  redactResponse(response: BufferedResponse, edits = NO_EDITS): BufferedResponse {
    const redactHeaders = (headers: HeaderList): HeaderList => this.redactHeaders(edits.applyToHeaders(headers));
    return {
      ...response,
      statusText: response.statusText && this.redactText(response.statusText),
      interim: response.interim?.map((head) => ({ ...head, headers: redactHeaders(head.headers) })),
      headers: redactHeaders(response.headers),
      trailers: redactHeaders(response.trailers),
      parts: response.parts.map((part) => ({ ...part, body: this.redactBody(edits.applyToBody(part.body)) })),
    };
  }

  redactText(text: string): string {
    const splices = this.scanner.createSplices(text, this.getPlaceholder);
    return splices.length > 0 ? applySplices(text, splices) : text;
  }

  redactHeaders(headers: HeaderList): HeaderList {
    return this.scanner.maxNeedleLength === 0 ? headers : headers.map((_, value) => this.redactText(value));
  }

  redactBody(body: Body): Body {
    if (this.scanner.maxNeedleLength === 0 || body.size === 0) return body;
    if (body.size > body.limits.parseSize) {
      const scanner = this.createLargeBodyScanner();
      return scanner.maxNeedleLength === 0 ? body : body.with(createRedactedSource(body, scanner));
    }
    if (body.document.sections) return this.#overwriteSecrets(mapSections(body, (section) => this.redactBody(section)));
    if (!body.text) return this.#overwriteSecrets(body);

    const redactedBody = withText(body, this.redactText(body.text.value));
    if (redactedBody === body || redactedBody.document.format === body.document.format) return redactedBody;
    // The replacement broke the syntax, because a secret was an unquoted number or spanned delimiters. Edit each value.
    const edits = new Edits();
    body.document.root.walk((field) => {
      for (const { text, start, end } of this.scanner.createSplices(field.value, this.getPlaceholder)) {
        if (field.kind === 'number') edits.setSource(field, toNumberPlaceholder(text));
        else edits.set(field, text, start, end);
      }
    });
    return edits.applyToBody(body);
  }

  #overwriteSecrets(body: Body): Body {
    const { bytes } = body;
    const redactedBytes = this.scanner.overwriteSecrets(bytes);
    return redactedBytes === bytes ? body : body.with(redactedBytes);
  }
}

function createRedactedSource(body: Body, scanner: SecretScanner): ByteSource {
  return {
    size: body.size,
    *chunks() {
      // The last `maxNeedleLength` bytes are carried over, in case a secret spans two chunks.
      let pendingBytes: Buffer = Buffer.alloc(0);
      for (const chunk of body.chunks()) {
        const bytes = scanner.overwriteSecrets(Buffer.concat([pendingBytes, chunk]));
        const readyLength = Math.max(bytes.length - scanner.maxNeedleLength, 0);
        pendingBytes = bytes.subarray(readyLength);
        yield bytes.subarray(0, readyLength);
      }
      yield pendingBytes;
    },
  };
}
