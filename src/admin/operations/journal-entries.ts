import type { JournalRecord, LoggedMessage } from '../../journal/journal.js';
import { getFieldValue } from '../../exchange/json-values.js';
import { withKeyPath } from '../../input/validation-error.js';
import type { RequestMatcher } from '../../stubs/conditions/request-matcher.js';
import type { ServiceComponents } from '../components.js';
import type { Input } from '../schemas.js';
import type { JournalEntry, JournalMessage } from '../types.js';

function toJournalMessage({ headers, body, omittedSize, messages }: LoggedMessage): JournalMessage {
  const text = body.size > 0 ? body.text?.value : undefined;
  const isBinary = body.size > 0 && text === undefined;
  return {
    headers: Object.fromEntries(headers.names.map((name) => [name, headers.get(name) ?? ''])),
    body: text,
    json: text && body.document.format === 'json' ? getFieldValue(body.document.root) : undefined,
    omitted: omittedSize ?? (isBinary ? body.size : undefined),
    messages,
  };
}

export function toJournalEntry({
  id,
  time,
  report,
  request,
  loggedRequest,
  loggedResponse,
}: JournalRecord): JournalEntry {
  const { result, method, target, operation, cassette, status, milliseconds, stubs, ...details } = report;
  return {
    id,
    time: new Date(time).toISOString(),
    result,
    method,
    path: request.path,
    target,
    operation: operation || undefined,
    cassette: cassette || undefined,
    status,
    milliseconds,
    stub: result === 'stubbed' ? stubs?.at(-1) : undefined,
    stubs,
    ...details,
    request: { query: getFieldValue(request.query) as Record<string, string>, ...toJournalMessage(loggedRequest) },
    response: loggedResponse && { status, ...toJournalMessage(loggedResponse) },
  };
}

export async function createRequestFilter(
  { result, stub, operation, method, path, when }: Input<'RequestFilter'>,
  components: ServiceComponents,
): Promise<(record: JournalRecord) => boolean> {
  const shorthandConditions = Object.entries({ operation, method, path }).filter(([, value]) => value !== undefined);
  let matchers: RequestMatcher[] = [];
  if (shorthandConditions.length > 0 || when) {
    const { RequestMatcher } = await import('../../stubs/conditions/request-matcher.js');
    const { runtimeContext } = await components.loadStubs();
    matchers = [
      new RequestMatcher(Object.fromEntries(shorthandConditions), runtimeContext),
      withKeyPath('when', () => new RequestMatcher(when ?? {}, runtimeContext)),
    ];
  }
  return ({ request, report }) =>
    (result ?? report.result) === report.result &&
    (stub === undefined || !!report.stubs?.includes(stub)) &&
    matchers.every((matcher) => matcher.matches({ request, operation: report.operation }));
}
