import { CLIENT_DISCONNECTED, type Outcome } from '../../context/outcome.js';
import type { ExchangeSummary, Reporter, RequestContext } from '../../context/request-context.js';
import { rewriteBody } from '../../context/rewrite-body.js';
import { isLineStream } from '../../exchange/body.js';
import { getErrorCode } from '../../exchange/errors.js';
import type { Part } from '../../exchange/request.js';
import { isBuffered, type Response } from '../../exchange/response.js';
import { createStreamingResponse } from '../../exchange/streaming-response.js';
import { MAX_MESSAGES } from '../../journal/journal.js';
import type { Patch } from '../../stubs/responses/patch.js';
import type { StubRegistry } from '../../stubs/stub-registry.js';
import type { Handler, Interceptor } from '../interceptor.js';

/**
 * Applies the patches that the stub interceptor collected to the response of any later interceptor. It precedes the
 * record interceptor, so a recording never contains a patch.
 */
export function createPatchInterceptor(getStubs: () => StubRegistry | undefined): Interceptor {
  return (next) => (context) => (getStubs() ? patchResponse(context, next) : next(context));
}

/** Defers the report of an exchange that has patches, so that the journal shows what the client received. */
class DeferredReport {
  summary: ExchangeSummary | undefined;
  response: Response | undefined;
  readonly #reporter: Reporter;

  constructor(private readonly context: RequestContext) {
    this.#reporter = context.reporter;
    context.reporter = (_, summary, response, isRetained) => {
      const isFailure = summary.message !== undefined;
      if (isFailure || !context.stubLookup?.patches.length) {
        this.#reporter(context, summary, response, isRetained);
        return;
      }
      this.summary = summary;
      this.response = response;
    };
  }

  /** Stops deferring, and discards the deferred report. */
  cancel(): void {
    this.context.reporter = this.#reporter;
    this.summary = undefined;
  }

  /** Stops deferring, and sends the deferred report with `patchedResponse` in place of the original. */
  flush(patchedResponse?: Response): void {
    const { summary, response } = this;
    this.cancel();
    if (!summary) return;
    if (patchedResponse) this.context.report({ ...summary, status: patchedResponse.status }, patchedResponse);
    else this.context.report(summary, response);
  }
}

async function patchResponse(context: RequestContext, next: Handler): Promise<Outcome> {
  const report = new DeferredReport(context);
  try {
    const outcome = await next(context);
    const patches = context.stubLookup?.patches ?? [];
    if (patches.length === 0 || !reachesClient(outcome)) {
      report.flush();
      return outcome;
    }
    let { response } = outcome;
    // A patch applies to the response that would be sent without it, so the last one collected is applied first.
    for (const patch of patches.toReversed()) response = await applyPatch(context, patch, response);
    if (isBuffered(response) || report.summary) {
      report.flush(response);
      return { ...outcome, response };
    }
    const source = response;
    return { ...outcome, response: createStreamingResponse(source, (target) => reportAtEnd(report, source, target)) };
  } catch (error) {
    report.cancel();
    throw error;
  }
}

function reachesClient({ failure, response, fault }: Outcome): boolean {
  return !failure && response.status !== 0 && (fault === undefined || fault === 'truncate');
}

async function applyPatch(context: RequestContext, patch: Patch, original: Response): Promise<Response> {
  const { request, run, inbox } = context;
  // A response to HEAD, and a 304, describe a body that they do not contain.
  const editsBody = patch.editsBody && request.method !== 'HEAD' && original.status !== 304;
  const isMessageStream = inbox !== undefined && !isBuffered(original);
  try {
    const response =
      editsBody && !isMessageStream
        ? await rewriteBody(original, (body) => patch.applyToBody(body), { limits: run.limits, rewriteBodies: true })
        : original;
    const isPatchedByLine = response !== original && isLineStream(response.headers.get('content-type') ?? '');
    const isPatchedIncrementally = !isBuffered(response) && (isMessageStream || isPatchedByLine);
    if (editsBody && !isPatchedIncrementally) patch.assertAllMatched();

    let head = patch.applyToHead(response);
    if (patch.editsBody && !editsBody) head = { ...head, headers: head.headers.without('content-length') };
    if (isBuffered(response)) return { ...response, ...head, trailers: patch.applyToTrailers(response.trailers) };
    return createStreamingResponse({ ...response, ...head }, (target) =>
      patchParts(response, target, patch, { editsBody, isMessageStream }),
    );
  } catch (error) {
    throw patch.wrapError(error);
  }
}

async function* patchParts(
  source: Response,
  target: Response,
  patch: Patch,
  { editsBody, isMessageStream }: { readonly editsBody: boolean; readonly isMessageStream: boolean },
): AsyncGenerator<Part> {
  try {
    for await (const part of source.parts)
      yield editsBody && isMessageStream ? { ...part, body: patch.applyToBody(part.body) } : part;
    if (editsBody) patch.assertAllMatched();
    target.trailers = patch.applyToTrailers(source.trailers);
  } catch (error) {
    throw patch.wrapError(error);
  }
}

async function* reportAtEnd(report: DeferredReport, source: Response, target: Response): AsyncGenerator<Part> {
  const sentParts: Part[] = [];
  try {
    for await (const part of source.parts) {
      if (source.streamed && sentParts.length < MAX_MESSAGES) sentParts.push(part);
      yield part;
    }
    target.trailers = source.trailers;
  } catch (error) {
    // The consumer of the parts reports any other error.
    if (getErrorCode(error) !== CLIENT_DISCONNECTED) report.cancel();
    throw error;
  } finally {
    report.flush({ ...target, parts: source.streamed ? sentParts : (report.response?.parts ?? []) });
  }
}
