import type { Limits } from '../../exchange/limits.js';
import { withHeaders } from '../../exchange/streaming-response.js';
import {
  type Replacements,
  replaceInBody,
  replaceInRequest,
  replaceInText,
  createReplacements,
} from '../../exchange/editing/replace.js';
import { isBuffered, type Response } from '../../exchange/response.js';
import type { Part, Request } from '../../exchange/request.js';
import { isInScope, type IdPair } from '../../matching/generated/response-ids.js';
import { rewriteBody } from '../../context/rewrite-body.js';

/** Maps the recorded ids that a test has received to those that the upstream issued for the same resources. */
export class IdSwap {
  /** By the client's id. */
  readonly #pairs = new Map<string, IdPair>();
  /** The client's id, by the upstream's. */
  readonly #clientIds = new Map<string, string>();

  /** The ids are swapped, not just mapped, because the upstream's counter may later reach the client's id. */
  add({ id, otherId, within }: IdPair): void {
    const freedId = this.#pairs.get(id)?.otherId ?? id;
    const displacedId = this.#clientIds.get(otherId) ?? otherId;
    this.#set({ id: displacedId, otherId: freedId, within });
    this.#set({ id, otherId, within });
  }

  addAll(other: IdSwap): void {
    for (const pair of other.#pairs.values()) this.#set(pair);
  }

  /** Returns the replacements for `request`, or `undefined` if it contains no mapped id. */
  toUpstream(request: Request): Replacements | undefined {
    const values = createReplacements(
      new Map(this.#getPairsInScope(request.path).map(({ id, otherId }) => [id, otherId])),
    );
    return replaceInRequest(request, values) === request ? undefined : values;
  }

  /** Returns a plain HTTP response with the upstream's ids replaced by the client's. */
  async toClient(response: Response, path: string, limits: Limits): Promise<Response> {
    if (this.#pairs.size === 0) return response;
    const values = this.#createClientReplacements(path);
    const { headers } = response;
    const clientHeaders = headers.map((_, value) => replaceInText(value, values));
    // A body of unknown length may never end, so it cannot be buffered.
    if (!isBuffered(response) && !headers.has('content-length') && !headers.has('content-encoding'))
      return withHeaders(response, clientHeaders, replaceInChunks(response.parts, values, [...this.#clientIds.keys()]));
    return rewriteBody(withHeaders(response, clientHeaders), (body) => replaceInBody(body, values), {
      limits,
      rewriteBodies: true,
    });
  }

  /** Like `toClient`, for one message of a conversation. */
  messageToClient(part: Part): Part {
    const body = this.#pairs.size === 0 ? part.body : replaceInBody(part.body, this.#createClientReplacements(''));
    return body === part.body ? part : { ...part, body, wire: undefined };
  }

  #set(pair: IdPair): void {
    this.#pairs.set(pair.id, pair);
    this.#clientIds.set(pair.otherId, pair.id);
  }

  #getPairsInScope(path: string): IdPair[] {
    return [...this.#pairs.values()].filter((pair) => isInScope(pair, path));
  }

  #createClientReplacements(path: string): Replacements {
    return createReplacements(new Map(this.#getPairsInScope(path).map(({ id, otherId }) => [otherId, id])));
  }
}

/** An id may span two chunks, so a suffix that is the prefix of an id is held until the next chunk. */
async function* replaceInChunks(
  parts: Response['parts'],
  values: Replacements,
  ids: readonly string[],
): AsyncGenerator<Part> {
  const withText = (part: Part, text: string): Part => ({
    ...part,
    body: part.body.with(Buffer.from(replaceInText(text, values, undefined, 0), 'latin1')),
  });
  let remainder: { readonly part: Part; readonly text: string } | undefined;
  for await (const part of parts) {
    const text = (remainder?.text ?? '') + part.body.bytes.toString('latin1');
    let end = Math.max(text.length - Math.max(...ids.map(({ length }) => length)), 0);
    while (end < text.length && !ids.some((id) => id.startsWith(text.slice(end)))) end++;
    remainder = end < text.length ? { part, text: text.slice(end) } : undefined;
    if (end > 0) yield withText(part, text.slice(0, end));
  }
  if (remainder) yield withText(remainder.part, remainder.text);
}
