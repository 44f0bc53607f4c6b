import type { Outcome } from '../../context/outcome.js';
import type { RequestContext } from '../../context/request-context.js';
import { HeaderList } from '../../exchange/headers.js';
import type { Part } from '../../exchange/request.js';
import { isBuffered } from '../../exchange/response.js';
import { observeResponse } from '../../exchange/streaming-response.js';
import { Replay } from '../../replay/replay.js';
import type { Recordings } from '../../selection/recordings.js';
import type { StubLookup, StubResult } from '../../stubs/lookup/stub-lookup.js';
import type { StubRegistry } from '../../stubs/stub-registry.js';
import type { Handler, Interceptor } from '../interceptor.js';
import { MODES } from '../modes.js';

const NO_REPORTING = { clock: 'recorded', replayedKeys: undefined } as const;

/** Responds from the first stub that matches. The lookup also collects the patches that apply to the request. */
export function createStubInterceptor(
  getStubs: () => StubRegistry | undefined,
  recordings: Recordings | undefined,
): Interceptor {
  async function respondOrContinue(context: RequestContext, lookup: StubLookup, next: Handler): Promise<Outcome> {
    const stubResult = await lookup.respond();
    if (!stubResult) return next(context);
    if (!context.request.isSafe && recordings?.store.traces.hasAny)
      await new Replay(context, recordings, MODES.SERVE, NO_REPORTING, undefined).skipStubbedWrite();
    return reportStubResult(context, stubResult);
  }

  return (next) => (context) => {
    const { request, classified, inbox, options } = context;
    const { caller } = options;
    context.stubLookup =
      caller && getStubs()?.createLookup({ request, operation: classified.operation, caller, messageQueue: inbox });
    return context.stubLookup ? respondOrContinue(context, context.stubLookup, next) : next(context);
  };
}

/** Reports the exchange as stubbed, and returns its outcome. */
export function reportStubResult(
  context: RequestContext,
  { response, fault, relayUrl, isStatic }: StubResult,
): Outcome {
  const sentResponse = fault && fault !== 'truncate' ? undefined : response;
  context.report({ result: 'stubbed', status: sentResponse?.status ?? 0, fault }, sentResponse, isStatic);
  if (isBuffered(response)) return { result: 'stubbed', response, fault, relayUrl };
  // Later parts are not journaled, but a later request may repeat a secret from one, so the redactor must see them.
  const onPart = ({ body }: Part): void =>
    void context.run.redactor.redactForDisplay({ headers: HeaderList.EMPTY, body }, context.classified);
  return { result: 'stubbed', response: observeResponse(response, { onPart }), fault, relayUrl };
}
