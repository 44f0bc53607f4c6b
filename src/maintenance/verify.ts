import { EventEmitter } from 'node:events';
import { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import type { Settings } from '../config/settings.js';
import { getErrorMessage } from '../exchange/errors.js';
import { HeaderList } from '../exchange/headers.js';
import { runBeforeSave } from '../exchange/hooks/run-hooks.js';
import { INTERNAL_HEADERS } from '../exchange/internal-headers.js';
import { getRpcResponseType, isUnframed } from '../exchange/protocols/rpc-framing.js';
import type { Request } from '../exchange/request.js';
import type { BufferedResponse } from '../exchange/response.js';
import type { Environment } from '../input/environment.js';
import { createIssuer } from '../matching/matcher.js';
import { UpstreamConnections } from '../proxy/upstream/connections.js';
import {
  createDestination,
  type Destination,
  toUpstreamTarget,
  UpstreamTable,
} from '../proxy/upstream/destinations.js';
import { type CaptureListener, captureResponse } from '../recording/capture/capture.js';
import { Redactor } from '../redaction/redactor.js';
import type { Catalog, CatalogLeaf } from '../store/catalog.js';
import type { Entry } from '../store/files/entry.js';
import { withCredentials } from './credentials.js';
import { type Drift, findDrift } from './drift.js';
import { getProxiedOrigin, getUpstreamName } from '../exchange/routing/named-origin.js';

export interface VerifyOptions {
  /** Whether to send requests with unsafe methods (RFC 9110, 9.2.1). */
  readonly unsafe?: boolean;
  /** Whether to compare values instead of shapes. */
  readonly values?: boolean;
  /** Overrides the recorded and the default upstream, but not one that is configured for a name or a path prefix. */
  readonly upstream?: URL;
}

/** The result for one leaf, as `wsrec verify --json` prints it. */
export interface Verification {
  readonly file: string;
  readonly request: string;
  readonly result: 'same' | 'drifted' | 'failed' | 'skipped';
  readonly drift?: readonly Drift[];
  readonly reason?: string;
  /** The environment variables that must be set before the request can be sent. */
  readonly missing?: readonly string[];
}

/**
 * Sends each leaf's request to the live upstream, in recording order, and compares the response with the recorded ones.
 */
export async function* verifyRecordings(
  catalog: Catalog,
  leaves: readonly CatalogLeaf[],
  settings: Settings,
  options: VerifyOptions,
  environment: Environment,
): AsyncGenerator<Verification> {
  const { matcher } = catalog.reader;
  const connections = new UpstreamConnections(settings);
  const upstreams = new UpstreamTable(settings.upstreams);
  const redactor = new Redactor(environment);

  const verifyLeaf = async ({
    keyed,
    firstEntry,
    entries,
  }: CatalogLeaf): Promise<Omit<Verification, 'file' | 'request'>> => {
    const destination = resolveDestination(firstEntry, upstreams, options.upstream);
    const { request, missingVariables } = withCredentials(keyed, environment);
    const skipReason = findSkipReason(request, firstEntry, options);
    if (skipReason) return { result: 'skipped', reason: skipReason };
    if (!destination) return { result: 'skipped', reason: 'it names no upstream; pass --upstream' };
    if (missingVariables.length > 0) {
      const reason = `it needs ${missingVariables.join(' and ')} in the environment`;
      return { result: 'skipped', reason, missing: missingVariables };
    }

    const live = matcher.toKeyedRequest(request);
    redactor.learnSecrets(live);
    try {
      const driftByEntry = await sendRequest(connections, destination, request, settings, (response) => {
        const redactedResponse = redactor.redactResponse(response, live, createIssuer(keyed));
        const { beforeSave } = settings;
        const savedResponse = beforeSave
          ? runBeforeSave(beforeSave, keyed.request, redactedResponse)[1]
          : redactedResponse;
        return entries.map((entry) => findDrift(entry.response, savedResponse, keyed.rule, matcher, !!options.values));
      });
      // The live response may match any response of the sequence, so the closest one is reported.
      const [drift = []] = driftByEntry.sort((a, b) => a.length - b.length);
      return drift.length > 0 ? { result: 'drifted', drift } : { result: 'same' };
    } catch (error) {
      return { result: 'failed', reason: redactor.redactText(getErrorMessage(error), live) };
    }
  };

  try {
    for (const leaf of leaves.toSorted(
      (a, b) => Date.parse(a.firstEntry.recorded) - Date.parse(b.firstEntry.recorded),
    )) {
      const { method, origin, target } = leaf.firstEntry.request;
      yield {
        file: catalog.formatPath(leaf.firstEntry.file),
        request: `${method} ${getProxiedOrigin(origin) ? '' : origin}${target}`,
        ...(await verifyLeaf(leaf)),
      };
    }
  } finally {
    await connections.close();
  }
}

function findSkipReason(request: Request, entry: Entry, options: VerifyOptions): string | undefined {
  // These requests are recorded in decoded form, which the upstream would not accept.
  const isDecodedConnectGet =
    getRpcResponseType(request) === 'application/proto' && request.isSafe && !request.query.getChild('base64');
  if (isDecodedConnectGet || isUnframed(request.body)) return 'gRPC-Web and Connect messages are not sent';
  if (request.clientMessages || entry.response.open) return 'conversations and endless streams are not sent';
  if (!request.isSafe && !options.unsafe) return `${request.method} may change something; pass --unsafe to send it`;
  return undefined;
}

/**
 * In order of precedence: the upstream configured for a name or a path prefix, `overrideUrl`, the default one, the
 * recorded one. A named upstream skips `overrideUrl` and the default, which belong to another service.
 */
function resolveDestination(
  { request, upstream, prefix }: Entry,
  upstreams: UpstreamTable,
  overrideUrl: URL | undefined,
): Destination | undefined {
  const name = getUpstreamName(request.origin);
  const proxiedOrigin = getProxiedOrigin(request.origin);
  const configuredDestination = proxiedOrigin ? undefined : upstreams.findDestination(request.target, name);
  if (configuredDestination?.prefix) return configuredDestination;
  if (overrideUrl && !name) return createDestination(overrideUrl, prefix);
  // The default upstream does not apply to an exchange that was recorded under a prefix.
  if (configuredDestination && !prefix) return configuredDestination;
  const recordedUrl = proxiedOrigin || upstream;
  return URL.canParse(recordedUrl) ? createDestination(new URL(recordedUrl), prefix, name) : undefined;
}

/** Sends `request`, and returns the result of `onResponse` for the buffered and decompressed response. */
async function sendRequest<T>(
  connections: UpstreamConnections,
  destination: Destination,
  request: Request,
  { limits, timeout }: Settings,
  onResponse: (response: BufferedResponse) => T,
): Promise<T> {
  const cancellation = Object.assign(new EventEmitter(), { destroyed: false });
  const cancelTimer = setTimeout(() => cancellation.emit('close'), 2 * timeout);
  const { method, target, headers, body } = request;
  const upstreamRequest = {
    method,
    target: toUpstreamTarget(destination, target),
    headers: headers.without('content-length', ...Object.values(INTERNAL_HEADERS)),
    body,
    trailers: HeaderList.EMPTY,
    isChunked: false,
  };
  const results: T[] = [];
  let failureReason = 'the response did not end';
  const listener: CaptureListener = {
    onComplete: (response) => {
      results.push(onResponse(response));
    },
    onDiscard: (reason) => {
      failureReason = reason;
    },
    onWarning: () => undefined,
  };
  try {
    const response = await connections.send(destination, upstreamRequest, cancellation);
    const { parts } = await captureResponse(response, limits, listener);
    await finished(Readable.from(parts).resume());
  } finally {
    clearTimeout(cancelTimer);
  }
  if (results[0] === undefined) throw new Error(failureReason);
  return results[0];
}
