import { setTimeout as sleep } from 'node:timers/promises';
import type { Outcome } from '../../context/outcome.js';
import type { RequestContext } from '../../context/request-context.js';
import type { Part } from '../../exchange/request.js';
import { isBuffered, type Response } from '../../exchange/response.js';
import { observeResponse } from '../../exchange/streaming-response.js';
import { parseEngineIoRequest } from '../../matching/conventions/engine-io.js';
import type { Handler, ProtocolInterceptor } from '../../pipeline/interceptor.js';

/** How long the first poll waits for the client to open a WebSocket. */
const UPGRADE_OPEN_TIMEOUT_MS = 300;
/** How long it then waits for the response to the WebSocket's probe. */
const PROBE_RESPONSE_TIMEOUT_MS = 2000;
/** Time for the client to process the probe response and pause polling. */
const PROBE_READ_DELAY_MS = 25;
const MAX_SESSION_COUNT = 10_000;

interface Session {
  readonly cassette: string;
  hasPolled?: true;
  isUpgrading?: true;
  /** Resolves once the first message on the WebSocket, the probe response, has been sent. */
  readonly probeResponse: Promise<void>;
  readonly resolveProbe: () => void;
}

/**
 * An Engine.IO client starts with long polling and opens a WebSocket in parallel, so which transport carries a packet
 * is a race. Delaying each session's first poll until the WebSocket is ready makes every run use the same transport.
 */
export class EngineIoUpgradeInterceptor implements ProtocolInterceptor {
  readonly #sessions = new Map<string, Session>();

  readonly intercept =
    (next: Handler): Handler =>
    (context) => {
      const engineIoRequest = parseEngineIoRequest(context.request);
      if (!engineIoRequest || engineIoRequest.kind === 'handshake') return next(context);
      const session = this.#getSession(engineIoRequest.session, context.request.cassette);
      return engineIoRequest.kind === 'upgrade'
        ? handleUpgrade(context, next, session)
        : handlePoll(context, next, session);
    };

  /** A replay after a reset reuses the recorded session ids. Sessions of other cassettes may still be open. */
  reset(cassette?: string): void {
    for (const [id, session] of this.#sessions)
      if (cassette === undefined || cassette === session.cassette) this.#sessions.delete(id);
  }

  #getSession(id: string, cassette: string): Session {
    const existing = this.#sessions.get(id);
    if (existing) return existing;
    if (this.#sessions.size >= MAX_SESSION_COUNT) this.reset();
    let resolveProbe = (): void => undefined;
    const probeResponse = new Promise<void>((resolve) => (resolveProbe = resolve));
    const session = { cassette, probeResponse, resolveProbe };
    this.#sessions.set(id, session);
    return session;
  }
}

async function handleUpgrade(context: RequestContext, next: Handler, session: Session): Promise<Outcome> {
  session.isUpgrading = true;
  const outcome = await next(context);
  const { response } = outcome;
  if (isBuffered(response)) {
    session.resolveProbe();
    return outcome;
  }
  const parts = notifyAfterEachPart(response.parts, session.resolveProbe);
  return { ...outcome, response: observeResponse(response, { parts }) };
}

async function handlePoll(context: RequestContext, next: Handler, session: Session): Promise<Outcome> {
  if (session.hasPolled) return next(context);
  session.hasPolled = true;
  await Promise.race([session.probeResponse, sleepUnreferenced(UPGRADE_OPEN_TIMEOUT_MS)]);
  if (session.isUpgrading) {
    await Promise.race([session.probeResponse, sleepUnreferenced(PROBE_RESPONSE_TIMEOUT_MS)]);
    await sleepUnreferenced(PROBE_READ_DELAY_MS);
  }
  return next(context);
}

function sleepUnreferenced(durationMs: number): Promise<void> {
  return sleep(durationMs, undefined, { ref: false });
}

async function* notifyAfterEachPart(parts: Response['parts'], notify: () => void): AsyncGenerator<Part> {
  for await (const part of parts) {
    yield part;
    notify();
  }
}
