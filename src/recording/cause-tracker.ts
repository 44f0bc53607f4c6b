import { copyString } from '../exchange/caching/memoize.js';
import type { BufferedResponse } from '../exchange/response.js';
import type { Part } from '../exchange/request.js';
import { getQueueRole } from '../matching/conventions/queues.js';
import type { KeyedRequest } from '../matching/matcher.js';
import { formatHistory, isWrite, isAccepted } from '../matching/writes.js';
import { isTransientError } from './transient-errors.js';
import type { Write, WriteLog, WriteIdentity } from './write-log.js';

/** A response with at least this latency is treated as a long poll. */
const LONG_POLL_MIN_MS = 250;
/** A larger response is not parsed for the id of the created resource. */
const MAX_ID_BODY_BYTES = 65_536;

const getId = ({ id }: Write): string => id;

export interface ExchangeCauses {
  /** The exchange's id, if it is an accepted write. */
  readonly id: string | undefined;
  /** The writes that preceded it, as `formatHistory` returns them. */
  readonly follows: string;
  /** Whether it is a read whose latest cause no earlier run has recorded. */
  readonly followsNewWrite: boolean;
}

/** Relates one live exchange to the run's writes: whether it is one, which it follows, and which triggered its pushes. */
export class CauseTracker {
  #write: Write | undefined;
  #startTick: number;
  /** Only a write sent after this tick can have triggered the next push. */
  #pushWindowTick: number;
  #hasClientMessage = false;
  /** The write that preceded each push, with the push's offset in milliseconds. */
  readonly #pushes: { readonly at: number; readonly write: Write }[] = [];
  #awaitedWrite: Write | undefined;
  /** `WriteLog.exchangeCount` when the first part of the response arrived. */
  #exchangeCountAtFirstPart: number | undefined;

  constructor(
    private readonly log: WriteLog,
    private readonly opening: KeyedRequest,
    private readonly identifyWrite: (request: KeyedRequest) => WriteIdentity,
  ) {
    log.exchangeCount++;
    this.#startTick = log.tick;
    if (!opening.clientMessages && isWrite(opening)) this.#write = log.begin(opening, identifyWrite(opening));
    this.#pushWindowTick = log.tick;
  }

  get #cassette(): string {
    return this.opening.request.cassette;
  }

  /** A gRPC call is at most one write. Each WebSocket message may be a write, and has no status that rejects it. */
  trackClientMessage(message: KeyedRequest): void {
    const { log } = this;
    const isWebSocket = message.request.isSafe;
    if (!this.#hasClientMessage) this.#startTick = log.tick;
    if ((isWebSocket || !this.#hasClientMessage) && isWrite(message, true)) {
      const write = log.begin(message, { id: this.identifyWrite(message).id, isNew: false });
      if (!this.#hasClientMessage) this.#write = write;
      if (isWebSocket) log.accept(this.#cassette, write);
      // Replay counts the stream at the server's greeting, before the exchanges that have begun since then.
      else if (log.exchangeCount > (this.#exchangeCountAtFirstPart ?? Infinity)) write.isUnordered = true;
    }
    this.#pushWindowTick = log.tick;
    this.#hasClientMessage = true;
  }

  trackHead({ status, at }: Pick<BufferedResponse, 'status' | 'at'>): void {
    const { log, opening } = this;
    if (opening.clientMessages) return;
    // Status 0 means that the client disconnected first. Nothing shows that such a write took effect.
    if (this.#write) this.#resolveWrite(this.#write, status > 0 && status < 400);
    else if (status > 0) this.#awaitedWrite = this.#findAwaitedWrite(status, at);
    if (this.#awaitedWrite) this.#pushWindowTick = log.tick;
  }

  #findAwaitedWrite(status: number, at: number): Write | undefined {
    const { log, opening } = this;
    const { origin, path, isSafe } = opening.request;
    // A poll of a queue may be sent before or after the write that fills it.
    const queueRole = getQueueRole(opening.request);
    if (queueRole) return queueRole === 'poll' ? log.claimWriteForPoll(opening) : undefined;
    const write = log.findSentAfter(this.#cassette, this.#pushWindowTick);
    if (!write) return undefined;
    if (write.acceptedTick !== undefined)
      return at >= LONG_POLL_MIN_MS && write.acceptedTick === log.tick ? write : undefined;
    const isRpcOnSamePath = write.resource.isRpc && write.resource.path.join('/') === origin + path.replace(/\/$/, '');
    return at >= LONG_POLL_MIN_MS || (isRpcOnSamePath && isSafe && status === 200) ? write : undefined;
  }

  /** The parts of the response to a plain write are never pushes, however long it streams. */
  trackPart({ at }: Part): void {
    this.#exchangeCountAtFirstPart ??= this.log.exchangeCount;
    // A gRPC stream is accepted with its first response message, and so precedes the calls made while it is open.
    if (this.#write && this.opening.clientMessages) this.#resolveWrite(this.#write, true);
    const write =
      this.#write && !this.opening.clientMessages
        ? undefined
        : this.log.findSentAfter(this.#cassette, this.#pushWindowTick);
    if (!write) return;
    this.#pushes.push({ at, write });
    this.#pushWindowTick = write.sentTick;
  }

  /** @param request the request as it is saved, with all its client messages */
  finish(request: KeyedRequest, response: BufferedResponse): ExchangeCauses {
    const firstMessage = request.clientMessages?.[0]?.message;
    const write = this.#write;
    if (write && firstMessage && !firstMessage.request.isSafe) {
      this.#resolveWrite(Object.assign(write, this.identifyWrite(firstMessage)), isAccepted(response));
    } else if (write && request.request.method === 'POST' && !write.isRejected) {
      const { body } = response.parts[0] ?? {};
      const id = body && body.size < MAX_ID_BODY_BYTES ? body.document.root.getChild('id')?.value : undefined;
      write.createdId = id && copyString(id);
    }
    const hasId = write && !write.isRejected && !(firstMessage && firstMessage.request.isSafe);
    const isConflict = write?.isRejected && !isTransientError(response);
    const causes = this.log.findCauses(firstMessage ?? request, this.#startTick, write, isConflict);
    const nearbyWrites =
      causes.length > 0 || write ? [] : this.log.findNearbyWrites(firstMessage ?? request, this.#startTick);
    const follows = formatHistory({
      related: causes.map(getId),
      nearby: nearbyWrites.map(getId),
      latest: this.log.findLatestWrites(firstMessage ?? request, this.#startTick).map(getId),
    });
    const followsNewWrite = !write && (causes[0] ?? nearbyWrites[0])?.isNew === true;
    return { id: hasId ? write.id : undefined, follows, followsNewWrite };
  }

  /** Returns `response` with `follows` set on each push, or on the response itself if it is a long poll. */
  markPushes(response: BufferedResponse): BufferedResponse {
    const getAcceptedId = (write: Write | undefined): string | undefined => (write?.isRejected ? undefined : write?.id);
    if ((!this.#awaitedWrite && this.#pushes.length === 0) || this.#isPromptUnaryResponse(response)) return response;
    let pushIndex = 0;
    const parts = response.parts.map((part) => {
      let write: Write | undefined;
      for (let push = this.#pushes[pushIndex]; push && push.at <= part.at; push = this.#pushes[++pushIndex])
        write = push.write;
      return write && response.streamed ? { ...part, follows: getAcceptedId(write) } : part;
    });
    // A long poll may send its head immediately, and its body after the write.
    const lastPush = response.streamed ? undefined : this.#pushes.at(-1);
    const isLongPoll =
      lastPush &&
      (lastPush.at - response.at >= LONG_POLL_MIN_MS ||
        lastPush.write.resource.path[1] === this.opening.request.path.split('/')[1]);
    return {
      ...response,
      parts,
      at: isLongPoll ? lastPush.at : response.at,
      follows: getAcceptedId(isLongPoll ? lastPush.write : this.#awaitedWrite),
    };
  }

  /** A fast unary gRPC response does not depend on the calls that happened to be concurrent with it. */
  #isPromptUnaryResponse({ parts, open }: BufferedResponse): boolean {
    const isRpc = !!this.opening.clientMessages && !this.opening.request.isSafe;
    return isRpc && !open && parts.length === 1 && (parts[0]?.at ?? 0) < LONG_POLL_MIN_MS;
  }

  #resolveWrite(write: Write, isAccepted: boolean): void {
    if (write.acceptedTick !== undefined) return;
    if (isAccepted) this.log.accept(this.#cassette, write);
    else write.isRejected = true;
  }
}
