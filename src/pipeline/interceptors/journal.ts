import { reportFailure } from '../../context/failure.js';
import { CLIENT_DISCONNECTED, type Outcome } from '../../context/outcome.js';
import type { ExchangeSummary, Reporter, RequestContext } from '../../context/request-context.js';
import { getErrorCode } from '../../exchange/errors.js';
import type { Response } from '../../exchange/response.js';
import type { Journal } from '../../journal/journal.js';
import { toLoggedRequest, toLoggedResponse } from '../../journal/logged-messages.js';
import type { ExchangeReport } from '../../journal/report.js';
import { redactSavedFiles } from '../../recording/redact-saved-files.js';
import type { RecordingSession } from '../../recording/session.js';
import { isMasked } from '../../redaction/secret.js';
import type { Interceptor } from '../interceptor.js';

/** Ensures that every exchange is journaled: an error from a later interceptor becomes a reported failure. */
export function createJournalInterceptor(
  journal: Journal | undefined,
  session: RecordingSession | undefined,
): Interceptor {
  const writer = new JournalWriter(journal, session);
  return (next) => async (context) => {
    let outcome: Outcome;
    try {
      outcome = await next(context);
    } catch (error) {
      if (getErrorCode(error) === CLIENT_DISCONNECTED) writer.addDisconnect(context);
      outcome = reportFailure(context, error);
    }
    // Once a test has its response, it may query the journal through any replica.
    if (context.journalWrite) await context.journalWrite;
    return outcome;
  };
}

/** Creates the reporter that passes each finished exchange to the counters, the journal and the observer. */
export function createReporter(journal: Journal | undefined, session: RecordingSession | undefined): Reporter {
  const writer = new JournalWriter(journal, session);
  return (context, summary, response, isRetained) => {
    const { counters, observer } = context.run;
    counters[summary.result]++;
    redactSavedFiles(context.run, session?.store);
    session?.audit?.observeExchange(context.classified, context.inbox?.messages, response);
    const isObserved = observer.isVerbose || summary.message !== undefined;
    if (!isObserved && !journal) return;
    const report = writer.add(context, summary, response, isRetained);
    if (isObserved) observer.onExchange(report);
  };
}

/** Builds the redacted report of an exchange, and adds it to the journal if there is one. */
class JournalWriter {
  constructor(
    private readonly journal: Journal | undefined,
    private readonly session: RecordingSession | undefined,
  ) {}

  /** A test that provokes a timeout still expects the request in the journal, although it must not fail the run. */
  addDisconnect(context: RequestContext): void {
    if (context.stubLookup?.stubIds.length) context.report({ result: 'stubbed', status: 0 });
    else this.add(context, { result: 'error', status: 0, message: 'The client disconnected before the response.' });
  }

  add(context: RequestContext, summary: ExchangeSummary, response?: Response, isRetained = false): ExchangeReport {
    const { journal } = this;
    const { result, status, file, miss, message, fault, bindings, chosen } = summary;
    const { classified, stubLookup, request } = context;
    const { redactor } = context.run;
    // The response is redacted first, because it may reveal that a value in the request is a secret.
    const loggedResponse =
      journal &&
      response &&
      toLoggedResponse(response, classified, redactor, isRedacted(context, summary, isRetained), isRetained);
    const loggedRequest =
      journal && toLoggedRequest(classified, redactor, context.inbox?.messages, context.classifiedMessages);
    const report: ExchangeReport = {
      result,
      status,
      method: request.method,
      target: request.origin + (loggedRequest?.target ?? redactor.redactTarget(classified)),
      operation: classified.operation,
      cassette: request.scope,
      file: file && this.session?.store.directory.formatPath(file),
      milliseconds: performance.now() - context.startTime,
      stubs: stubLookup?.stubIds.length ? stubLookup.stubIds : undefined,
      fault,
      miss,
      message,
      bindings: bindings?.map(({ live, recorded }) => ({ live: redactor.redactKnownSecrets(live), recorded })),
      chosen,
    };
    if (loggedRequest) context.journalWrite = journal.add(report, loggedRequest, loggedResponse);
    return report;
  }
}

/** Error responses and recordings are redacted already, unless replay inserted a live value that is a secret. */
function isRedacted({ run, classified }: RequestContext, summary: ExchangeSummary, isRetained: boolean): boolean {
  if (summary.message !== undefined) return true;
  if (summary.result !== 'replayed') return false;
  const hasSecretBinding = summary.bindings?.some(({ live }) => run.redactor.redactKnownSecrets(live) !== live);
  return !hasSecretBinding && (isRetained || classified.secrets.every(isMasked));
}
