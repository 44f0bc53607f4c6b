import { findHostWithDifferentPorts } from '../fields/origin.js';
import { AMBIGUITY_HINT, describeSteps, describeViolation, type TraceMiss } from './trace-report.js';
import { getUpstreamName } from '../../exchange/routing/named-origin.js';

/** One field in which a request differs from a recorded one. */
export interface Difference {
  /** A selector, or `cassette`, `origin`, `protocol`, `operation`, `prefix` or `message`. */
  readonly selector: string;
  /** The values, formatted for display; `undefined` if the field is absent. */
  readonly recorded: string | undefined;
  readonly sent: string | undefined;
  /** In a conversation, the 1-based index of the client message that contains the field. */
  readonly message?: number;
}

/** The stub that came closest to matching, with its first failed condition or the `reason` that it was skipped. */
export interface NearestStub {
  readonly id: string;
  /** The stub's file and line, or `posted` for a runtime stub. */
  readonly source: string;
  readonly selector?: string;
  readonly expected?: string;
  readonly sent?: string;
  readonly reason?: string;
}

/** Explains why a request has no recording. It contains no secrets. */
export interface Miss {
  readonly method: string;
  readonly target: string;
  readonly operation?: string;
  readonly cassette?: string;
  /** The file of the nearest recording. */
  readonly nearest?: string;
  readonly differences: readonly Difference[];
  /** The lines of `wsrec.yaml` that would make the nearest recording match. */
  readonly config?: string;
  /** Two files with different responses that such lines would merge. If it is set, `config` is omitted. */
  readonly merges?: readonly [string, string];
  readonly stub?: NearestStub;
  /** Why no response was generated from the operation's OpenAPI description: it is, or may be, recorded. */
  readonly notMadeUp?: keyof typeof NOT_GENERATED_REASONS;
  /** The request differs from the nearest recording in a value that looks generated, which `--learn` would detect. */
  readonly looksGenerated?: true;
  /** The request is a write, and differs from the nearest recording only in the values of its fields. */
  readonly changedWrite?: true;
  /**
   * Why no recording can be used, however similar:
   *
   * - `taken`: every recorded response of a long-polling queue has been delivered.
   * - `passthrough`: the host is on the `passthrough` list.
   * - `verifier`: the PKCE verifier is wrong.
   */
  readonly obstacle?: keyof typeof OBSTACLES;
  /** Set if the request belongs to a test that has a trace. */
  readonly trace?: TraceMiss;
}

const NOT_GENERATED_REASONS = {
  recorded: 'Its operation has recordings',
  broken: 'An invalid file may contain a recording of its operation',
};

const OBSTACLES = {
  taken: 'Every recorded response to it has been delivered. To run tests again, reset wsrec first.',
  passthrough:
    'Its host is passed through, so it is never recorded, and SERVE sends nothing upstream. Add a stub for it, or keep it live with --direct.',
  verifier:
    "Its code_verifier doesn't match the challenge that began the login. If the test sends a wrong one on purpose, record that: run with --mode serve-record.",
};
const CHANGED_WRITE_HINT =
  'This is a write, and the request changed: fix the client, or record it again with --mode serve-record.';
const LEARN_HINT =
  'This looks like a value that the tests generate in each run. To have wsrec learn such values, run once with --learn.';

/** Further differences are only counted, and a miss that has more gets no configuration suggestion. */
export const MAX_LISTED_DIFFERENCES = 12;

/** Formats the report for the error response and the log. */
export function describeMiss(miss: Miss): string {
  if (!miss.stub) return describeRecordings(miss);
  const { id, source, selector = '', expected = '', sent = '(absent)', reason } = miss.stub;
  const explanation = reason
    ? [`  It matches, but ${reason}.`]
    : [`  ${selector}`, `    expected: ${toSingleLine(expected)}`, `    sent:     ${toSingleLine(sent)}`];
  return [describeRecordings(miss), `Nearest stub: ${id} (${source})`, ...explanation].join('\n');
}

function describeRecordings(miss: Miss): string {
  const operation = miss.operation ? ` (${miss.operation})` : '';
  const cassette = miss.cassette ? ` in cassette "${miss.cassette}"` : '';
  const lines = [`No recording matches ${miss.method} ${miss.target}${operation}${cassette}.`];
  if (miss.notMadeUp) lines.push(`${NOT_GENERATED_REASONS[miss.notMadeUp]}, so no response is generated from OpenAPI.`);
  if (miss.obstacle) lines.push(OBSTACLES[miss.obstacle]);
  if (miss.trace?.isAmbiguous) lines.push(AMBIGUITY_HINT);
  if (miss.trace) lines.push(...describeViolation(miss.trace), ...describeSteps(miss.trace));
  if (miss.obstacle ?? miss.trace?.violation) return lines.join('\n');
  if (!miss.nearest)
    return [...lines, 'Nothing like it is recorded. To record it, run with --mode serve-record.'].join('\n');

  lines.push(`Nearest recording: ${miss.nearest}`);
  lines.push(...miss.differences.slice(0, MAX_LISTED_DIFFERENCES).flatMap(describeDifference));
  if (miss.differences.length > MAX_LISTED_DIFFERENCES)
    lines.push(`  and ${miss.differences.length - MAX_LISTED_DIFFERENCES} more`);
  lines.push(...miss.differences.flatMap(describePort), ...miss.differences.flatMap(describeNamedUpstream));
  if (miss.changedWrite) lines.push(CHANGED_WRITE_HINT);
  if (miss.looksGenerated) lines.push(LEARN_HINT);
  if (miss.merges) lines.push(describeMerge(miss.merges));
  if (miss.differences.length === 0) lines.push('More than one origin has this request. Pick one with --upstream.');
  else if (miss.config) {
    lines.push("If that doesn't matter to the response, put this in wsrec.yaml:", miss.config.replace(/^/gm, '  '));
    lines.push('If it does, record this request: run with --mode serve-record.');
  } else if (!miss.changedWrite) lines.push('To record this request, run with --mode serve-record.');
  return lines.join('\n');
}

function describeDifference({ selector, message, recorded = '(absent)', sent = '(absent)' }: Difference): string[] {
  let location = selector;
  if (message !== undefined)
    location = selector === 'message' ? `message ${message}` : `${selector} in message ${message}`;
  return [`  ${location}`, `    recorded: ${toSingleLine(recorded)}`, `    sent:     ${toSingleLine(sent)}`];
}

const describeMerge = (files: readonly string[]): string =>
  `Ignoring that would merge recordings whose responses differ, in ${[...new Set(files)].join(' and ')}.`;

const toSingleLine = (value: string): string => value.slice(0, 200).replace(/\r?\n/g, '\\n');

function describePort({ selector, recorded, sent }: Difference): string[] {
  const host = selector === 'origin' && findHostWithDifferentPorts(recorded, sent);
  if (!host) return [];
  return [
    'If that is one service, which gets a new port in each run, put this in wsrec.yaml:',
    `  anyPort: ['${host}']`,
    `If the tests start it themselves and it should stay live, pass --direct ${host}.`,
  ];
}

function describeNamedUpstream({ selector, recorded, sent }: Difference): string[] {
  if (selector !== 'origin' || !(getUpstreamName(recorded) || getUpstreamName(sent))) return [];
  const describeOrigin = (origin = ''): string => getUpstreamName(origin) || origin || 'WSREC_URL';
  return [`That was recorded for ${describeOrigin(recorded)}, and this request was sent to ${describeOrigin(sent)}.`];
}
