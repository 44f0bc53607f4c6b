import { stringifyJson } from '../../exchange/json-values.js';
import { findClosest } from '../../input/value-parsers.js';
import type { NearestStub } from '../../matching/miss/report.js';
import { isSecretName } from '../../redaction/rules/lookup.js';
import type { SelectorCheck } from '../conditions/request-matcher.js';
import type { Stub } from '../stub.js';
import type { Subject } from '../invocation/incoming-request.js';

/** The distance that a failed check adds; the default is 1. A wrong path or operation outweighs a wrong value. */
const SELECTOR_WEIGHTS: Partial<Record<string, number>> = { path: 10, operation: 10, field: 10, method: 2 };
const MAX_REPORTED_LENGTH = 200;
/** Bounds on the work done for one miss: the length of the name compared, and the stubs checked if none is similar. */
const MAX_COMPARED_LENGTH = 500;
const MAX_FALLBACK_STUBS = 100;

const truncateText = (text: string): string =>
  text.length > MAX_REPORTED_LENGTH ? `${text.slice(0, MAX_REPORTED_LENGTH)}…` : text;

/**
 * For a miss report, finds the stub that is closest to matching `subject`, and its first failed condition.
 *
 * @param candidates the index's candidates for any method
 * @param allStubs searched if there are no `candidates`
 * @param redactedSubject `subject` with its secrets redacted; only its values are reported
 */
export function findNearestStub(
  candidates: readonly Stub[],
  allStubs: readonly Stub[],
  subject: Subject,
  redactedSubject: Subject,
): NearestStub | undefined {
  let nearest: { stub: Stub; failedCheck: SelectorCheck; distance: number } | undefined;
  for (const stub of candidates.length > 0 ? candidates : findSimilarStubs(allStubs, subject)) {
    const captures = stub.when.getCaptures(subject);
    const failedChecks = stub.when.checks.filter((check) => !check.matches(subject, captures));
    const distance = failedChecks.reduce((sum, { selector }) => sum + (SELECTOR_WEIGHTS[selector] ?? 1), 0);
    const [failedCheck] = failedChecks;
    if (!failedCheck && stub.script)
      return describeSkippedStub(stub, 'it handles only WebSockets and bidirectional calls');
    if (failedCheck && distance < (nearest?.distance ?? Infinity)) nearest = { stub, failedCheck, distance };
  }
  if (!nearest) return undefined;

  const { stub, failedCheck } = nearest;
  const redactedValues = formatSelectedValues(stub, failedCheck, redactedSubject);
  const isSecret =
    redactedValues !== formatSelectedValues(stub, failedCheck, subject) ||
    flattenCheck(failedCheck).some(isSensitiveCheck);
  // The definition has its variables unexpanded, unlike `failedCheck.condition`.
  const condition: unknown = Reflect.get(Object(stub.origin.definition.when) as object, failedCheck.selector);
  return {
    id: stub.origin.id,
    source: stub.origin.source,
    selector: failedCheck.selector,
    expected: isSecret ? '(a secret)' : truncateText(stringifyJson(condition)),
    sent: redactedValues ? truncateText(redactedValues) : undefined,
  };
}

/** Formats the values that `check` selects in `subject`. Under a combinator, each is labelled with its selector. */
function formatSelectedValues(stub: Stub, check: SelectorCheck, subject: Subject): string {
  const entries = flattenCheck(check).map(({ selector, find }) => {
    const values = find(subject, stub.when.getCaptures(subject))
      .map(({ value }) => stringifyJson(value))
      .join(', ');
    return check.operands ? `${selector}: ${values || '(absent)'}` : values;
  });
  return [...new Set(entries)].join('; ');
}

const flattenCheck = (check: SelectorCheck): SelectorCheck[] =>
  check.operands?.flatMap(({ checks }) => checks.flatMap(flattenCheck)) ?? [check];

function isSensitiveCheck({ selector, condition }: SelectorCheck): boolean {
  const name = selector.replace(/^.*[:./]/, '');
  const memberNames = [...stringifyJson(condition).matchAll(/"([^"]*)":/g)].map(([, member = '']) => member);
  return (
    [name, ...memberNames].some(isSecretName.field) ||
    selector.startsWith('cookie:') ||
    (selector.startsWith('header:') && isSecretName.header(name))
  );
}

export const describeSkippedStub = ({ origin: { id, source } }: Stub, reason: string): NearestStub => ({
  id,
  source,
  reason,
});

/** Returns the stubs whose operation, or else whose path, is textually closest to the request's. */
function findSimilarStubs(allStubs: readonly Stub[], { request, operation }: Subject): Stub[] {
  for (const [selector, actual] of Object.entries({ operation, path: request.path })) {
    if (!actual) continue;
    const literals = allStubs.flatMap(({ when }) => when.getLiterals(selector) ?? []);
    const closestLiteral = findClosest(actual.slice(0, MAX_COMPARED_LENGTH), literals);
    if (closestLiteral) return allStubs.filter(({ when }) => when.getLiterals(selector)?.includes(closestLiteral));
  }
  return allStubs.slice(0, MAX_FALLBACK_STUBS);
}
