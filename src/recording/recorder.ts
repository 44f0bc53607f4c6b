import type { Body } from '../exchange/body.js';
import { CHECKSUM_HEADERS } from '../exchange/hashing/checksums.js';
import { ExchangeError, getErrorMessage } from '../exchange/errors.js';
import { HOOK_FAILED, runBeforeSave } from '../exchange/hooks/run-hooks.js';
import type { Hooks } from '../exchange/hooks/types.js';
import { type Limits, formatLimit } from '../exchange/limits.js';
import { type Exchange, joinParts, mayHaveBody, type BufferedResponse } from '../exchange/response.js';
import type { Request } from '../exchange/request.js';
import { isStoredEncoded, encodeWireBody } from '../exchange/encoding/stored-coding.js';
import { decodePercent } from '../exchange/syntax/form.js';
import { readSystemClock, findTimestamps } from '../exchange/text/timestamps.js';
import { isServiceDescription } from '../matching/conventions/soap.js';
import type { ClassifiedRequest, Matcher, KeyedRequest } from '../matching/matcher.js';
import { isPlaceholder, type Issuer, getIssueId, PLACEHOLDERS } from '../redaction/placeholder.js';
import type { Redactor } from '../redaction/redactor.js';
import type { Store } from '../store/store.js';
import { GuessedSecrets } from './guessed-secrets.js';
import type { Timing } from '../context/timed-body.js';
import type { SaveKind, SequenceWriter } from './sequences/sequence-writer.js';
import type { Policy } from '../context/policy.js';
import { SAVE_FAILED } from '../context/outcome.js';
import type { Upstream } from '../context/upstream.js';
import type { CauseTracker } from './cause-tracker.js';
import { splitStream } from './capture/streams.js';
import type { ShadowReplay } from './traces/shadow-replay.js';
import type { TestAttempt } from './traces/test-attempt.js';
import type { TestRecorder } from './traces/test-recorder.js';
import { isTransientError } from './transient-errors.js';
import { getProxiedOrigin } from '../exchange/routing/named-origin.js';

/** These describe the connection to the proxy or the transfer, and not the request. */
const OMITTED_REQUEST_HEADERS = ['host', 'content-length', 'expect', 'trailer', 'grpc-timeout'];

/** The start of an exchange with the upstream. */
export interface ExchangeStart {
  readonly timestamp: string;
  /** How many exchanges had ended by then. */
  readonly endedCount: number;
}

/** A recording with other values of its variables. */
export type ExchangeCopy = Omit<Exchange, 'recorded' | 'count'>;

/** A completed exchange with the upstream, before redaction of its response. */
export interface LiveExchange {
  readonly live: KeyedRequest;
  /** `live` after redaction. */
  readonly storedRequest: KeyedRequest;
  readonly observer: { readonly issuer: Issuer; readonly causes: CauseTracker };
  readonly start: ExchangeStart;
  /** Set if a named test sent it. */
  readonly attempt: TestAttempt | undefined;
  readonly shadow: ShadowReplay | undefined;
  /** Set if it is a write. */
  readonly id: string | undefined;
  /** The ids of the writes that affect it. */
  readonly follows: string;
  /** Decompressed. */
  readonly response: BufferedResponse;
  /** The arrival times of the response's bytes, if it is a stream. */
  readonly timings: readonly Timing[] | undefined;
}

interface StorableExchange {
  readonly storedRequest: KeyedRequest;
  readonly exchange: Exchange;
  /** The redacted response body, in one part. */
  readonly body: Body;
}

export interface RecorderOptions {
  readonly matcher: Matcher;
  readonly redactor: Redactor;
  readonly store: Store;
  readonly sequences: SequenceWriter;
  readonly tests: TestRecorder;
  readonly limits: Limits;
  /** Whether a command's exit status will say if the run passed. */
  readonly isWrapped: boolean;
  readonly rewriteBodies: boolean;
  readonly beforeSave: Hooks['beforeSave'];
  readonly warn: (message: string) => void;
}

/** Redacts and saves live exchanges, and warns about what could not be redacted or saved. */
export class Recorder {
  readonly #shownWarnings = new Set<string>();
  #lastTimestamp = { time: 0, ordinal: 0 };
  #endedCount = 0;
  readonly #guesses: GuessedSecrets;

  constructor(private readonly options: RecorderOptions) {
    this.#guesses = new GuessedSecrets(
      options.matcher,
      options.redactor,
      options.store,
      options.sequences,
      options.tests,
    );
  }

  /** Returns `live` with its secrets redacted. */
  toStoredRequest(live: KeyedRequest): KeyedRequest {
    return this.#guesses.toStoredRequest(live);
  }

  markStart(): ExchangeStart {
    return { timestamp: this.#createTimestamp(), endedCount: this.#endedCount };
  }

  /** @param isInTrace whether the request is a step of a trace, whose earlier recording is compared at the end */
  shouldSave(live: KeyedRequest, storedRequest: KeyedRequest, { saves }: Policy, isInTrace: boolean): boolean {
    const { sequences, limits } = this.options;
    if (saves === 'never' || (saves === 'new' && !isInTrace && sequences.wasFilledBefore(storedRequest))) return false;
    if (hasReplayedPlaceholder(live)) {
      this.#warnOnce(
        `${describeRequest(storedRequest)} is not saved: it carried a placeholder from a replayed login, which the upstream doesn't know. Set "live: true" on the login in wsrec.yaml.`,
      );
      return false;
    }
    if (!this.isLeafFull(storedRequest)) return true;
    this.#warnOnce(
      `${describeRequest(storedRequest)} has reached ${formatLimit(limits, 'repliesPerLeaf')}, so further responses are not saved and the run fails. Raise the limit in wsrec.yaml, and record again with --override.`,
    );
    return false;
  }

  /** Whether this run has saved `limits.repliesPerLeaf` responses to `storedRequest`. */
  isLeafFull({ leaf }: KeyedRequest): boolean {
    return this.options.sequences.lengthOf(leaf) >= this.options.limits.repliesPerLeaf;
  }

  /** Returns the name of the file, or `undefined` for a branch that equals the leaf's existing responses. */
  save(liveExchange: LiveExchange, upstream: Upstream, kind: SaveKind): string | undefined {
    const { storedRequest, exchange, body } = this.#toStorable(liveExchange, upstream);
    let saved;
    try {
      const { attempt, live } = liveExchange;
      attempt?.add({ ...exchange, provisional: this.options.isWrapped && isTransientError(exchange.response) }, true);
      saved = attempt
        ? { file: attempt.draft.name, differsBySecret: false }
        : this.options.sequences.save(storedRequest, exchange, live, kind);
    } catch (error) {
      throw new ExchangeError(
        500,
        SAVE_FAILED,
        `Could not save the recording: ${getErrorMessage(error)}. The upstream did get the request. Check the disk and the directory, then record again.`,
      );
    }
    this.options.redactor.unredactedValues.trackSavedFile(liveExchange.observer.issuer, saved.file);
    if (saved.differsBySecret) {
      this.#warnOnce(
        `${describeRequest(storedRequest)} got different responses for requests that differ only in a secret, so they replay in order. To tell them apart, name the secret in the operation's key, or give each test a cassette.`,
      );
    }
    this.#warnAboutBodies(storedRequest, body, upstream);
    return saved.file;
  }

  /** Compares an exchange that is not saved with the recording that its leaf already has. */
  compare(liveExchange: LiveExchange, upstream: Upstream): void {
    this.options.sequences.compare(liveExchange.storedRequest, this.#toStorable(liveExchange, upstream).exchange);
  }

  #toStorable(liveExchange: LiveExchange, upstream: Upstream): StorableExchange {
    const { live, observer, start, attempt, shadow, response, timings, id, follows } = liveExchange;
    const { redactor } = this.options;
    const address = redactor.redactBaseUrl(upstream.address);
    const redacted = redactor.redactResponse(response, live, observer.issuer);
    // This response, or a concurrent exchange, may have revealed further secrets in the request.
    const mayHaveNewSecrets =
      redactor.hasIssued ||
      redactor.unredactedValues.exposedSecrets.scanner.maxNeedleLength > 0 ||
      this.#guesses.hasHashedPlaceholders;
    const redactedRequest = mayHaveNewSecrets ? this.toStoredRequest(live) : liveExchange.storedRequest;
    const [editedRequest, edited] = this.#applyHook(redactedRequest, redacted);
    const [request, translated] = shadow?.toSavedForm(editedRequest, edited, attempt !== undefined) ?? [
      editedRequest,
      edited,
    ];
    const storedRequest =
      request === redactedRequest.request ? redactedRequest : this.options.matcher.toKeyedRequest(request);
    const body = joinParts(translated.parts);

    const receivedWire = response.parts[0]?.wire;
    const isCompressedObject = !upstream.isImported && isStoredEncoded(live.request, response);
    const isSinglePart = !live.request.clientMessages && !timings;
    const wire =
      receivedWire && isCompressedObject && isSinglePart
        ? encodeWireBody(body, receivedWire, response.headers.get('content-encoding'))
        : undefined;
    const isEdited = edited.parts.some((part, index) => part.body !== response.parts[index]?.body);
    const isDecompressed =
      !response.encoded && response.headers.has('content-encoding') && !(isCompressedObject && body.size === 0);
    const hasStaleChecksums = wire ? wire !== receivedWire : isEdited || isDecompressed;
    const hasBody = mayHaveBody(live.request.method, response.status);
    const headers = translated.headers.map((name, value) => {
      if (name === 'content-length' && hasBody) return String(body.size);
      return name === 'x-wsrec-result' || (hasStaleChecksums && CHECKSUM_HEADERS.test(name)) ? undefined : value;
    });
    let { parts } = translated;
    if (timings) parts = splitStream(joinParts(response.parts), timings, body);
    else if (isSinglePart) parts = parts.map((part) => ({ ...part, wire }));

    const isOverlapped = start.endedCount !== this.#endedCount++ && upstream.recordedAt === undefined;
    const exchange = {
      recorded: upstream.recordedAt ?? this.#createTimestamp(),
      started: isOverlapped ? start.timestamp : undefined,
      zone: upstream.recordedAt === undefined ? getTimeZoneOffset(request) : undefined,
      id,
      follows: [follows],
      count: 1,
      upstream: address,
      prefix: upstream.prefix,
      request: request.with({ headers: request.headers.withoutHopByHop().without(...OMITTED_REQUEST_HEADERS) }),
      response: observer.causes.markPushes({ ...translated, headers, parts }),
    };
    return { storedRequest, exchange, body };
  }

  #applyHook({ request, leaf }: KeyedRequest, response: BufferedResponse): [Request, BufferedResponse] {
    const { beforeSave, matcher } = this.options;
    if (!beforeSave) return [request, response];
    const edited = runBeforeSave(beforeSave, request, response);
    if (edited[0] === request || matcher.toKeyedRequest(edited[0]).leaf === leaf) return edited;
    throw new ExchangeError(
      500,
      HOOK_FAILED,
      'The hook beforeSave changed the request so that it would never match, and nothing was saved. Make the same change in normalizeRequest, or list the field under "ignore" or "redact".',
    );
  }

  /** Returns `copy` as an exchange that has just ended. */
  createCopy(copy: ExchangeCopy): Exchange {
    return { ...copy, recorded: this.#createTimestamp(), zone: getTimeZoneOffset(copy.request), count: 1 };
  }

  /** @param live any unredacted request from the same client */
  saveCopy(live: KeyedRequest, copy: ExchangeCopy): void {
    const { sequences, matcher } = this.options;
    sequences.save(matcher.toKeyedRequest(copy.request), this.createCopy(copy), live, 'add');
  }

  /** Recordings are ordered by timestamp, so those within one millisecond get three more digits. */
  #createTimestamp(): string {
    const time = Date.now();
    const ordinal = time === this.#lastTimestamp.time ? this.#lastTimestamp.ordinal + 1 : 0;
    this.#lastTimestamp = { time, ordinal };
    const text = new Date(time).toISOString();
    return ordinal > 0 ? `${text.slice(0, -1)}${String(ordinal).padStart(3, '0')}Z` : text;
  }

  #warnAboutBodies(storedRequest: KeyedRequest, response: Body, upstream: Upstream): void {
    const { address } = upstream;
    for (const { document, limits } of [storedRequest.request.body, response]) {
      if (document.exceededLimit) {
        this.#warnOnce(
          `${describeRequest(storedRequest)} has a body beyond ${formatLimit(limits, document.exceededLimit)}. It is matched by its hash, and its fields weren't redacted.`,
        );
      } else if (document.format === 'binary') {
        const advice =
          storedRequest.request.clientMessages && storedRequest.operation
            ? ' For gRPC, give --proto, or turn on reflection in the service.'
            : '';
        this.#warnOnce(
          `Binary bodies can't be parsed, so they lose only secrets that are known from elsewhere, such as headers.${advice}`,
        );
      }
    }
    if (
      !this.options.rewriteBodies &&
      !getProxiedOrigin(storedRequest.request.origin) &&
      address &&
      response.text?.value.includes(address) &&
      !isServiceDescription(response) &&
      !upstream.isRewritten?.(storedRequest.request, response)
    ) {
      this.#warnOnce(
        `A response body contains the address ${this.options.redactor.redactKnownSecrets(address)}. If the client follows such links, set "rewriteBodies: true" in wsrec.yaml to point them at wsrec.`,
      );
    }
  }

  #warnOnce(message: string): void {
    if (!this.#shownWarnings.has(message)) this.options.warn(message);
    this.#shownWarnings.add(message);
  }
}

export const describeRequest = ({ request, operation }: ClassifiedRequest): string =>
  operation || `${request.method} ${request.path}`;

/** Returns the local UTC offset in minutes, if the request contains a timestamp that needs it to be interpreted. */
function getTimeZoneOffset({ target, bodies }: Request): number | undefined {
  const { zone } = readSystemClock();
  if (zone === 0) return undefined;
  const texts = [decodePercent(target), ...bodies.map(({ text }) => text?.value ?? '')];
  return texts.some((text) => findTimestamps(text).some(({ kind }) => kind !== 'instant')) ? zone : undefined;
}

function hasReplayedPlaceholder({ secrets, request }: KeyedRequest): boolean {
  const placeholders = `${request.target} ${request.body.text?.value ?? ''}`.match(PLACEHOLDERS) ?? [];
  return secrets.some(({ value }) => isPlaceholder(value)) || placeholders.some(getIssueId);
}
