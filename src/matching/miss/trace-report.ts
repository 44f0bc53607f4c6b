/** One recorded step of a test. */
export interface ReportedStep {
  /** Its 1-based position in the trace. */
  readonly number: number;
  /** The method and target, with the recorded values of variables. */
  readonly request: string;
  readonly recordedCount: number;
  readonly sentCount: number;
  readonly isFirstDifference?: true;
}

/** How a test that missed has departed from its trace. */
export interface TraceMiss {
  readonly file: string;
  /** Set if a step matches the request, and the trace's order or count forbids it. */
  readonly violation?: 'missing-write' | 'repeated-write' | 'later-write' | 'missed-write';
  /** The recorded write that the violation concerns. */
  readonly write?: string;
  /** The request fits another recorded test, which got a different response to a request that this one has sent. */
  readonly isAmbiguous?: true;
  readonly stepCount: number;
  /** The steps around the first difference. */
  readonly steps: readonly ReportedStep[];
}

const RECORD_ADVICE = 'If the change is intended, record the test again.';
const EXEMPTION_ADVICE =
  'If that call is really a read, set "writes: false" on its operation in wsrec.yaml. If it is telemetry, set "strict: false".';

export const AMBIGUITY_HINT =
  "Several recorded tests send the same request and get different responses, so this one may have received another's. Name the tests, with a runner plug-in or a cassette per test.";

export function describeViolation({ violation, write = '', steps }: TraceMiss): string[] {
  const count = steps.filter(({ request }) => request === write).reduce((sum, step) => sum + step.recordedCount, 0);
  switch (violation) {
    case 'repeated-write':
      return [
        `This write was recorded ${formatCount(count)}, and the test has sent it again.`,
        RECORD_ADVICE,
        EXEMPTION_ADVICE,
      ];
    case 'missing-write':
      return [`It was recorded after ${write}, which the test has not sent.`, RECORD_ADVICE, EXEMPTION_ADVICE];
    case 'later-write':
      return [`It was recorded before ${write}, which the test has already sent.`, RECORD_ADVICE];
    case 'missed-write':
      return ['An earlier write to this resource had no recording, so its state is unknown.'];
    case undefined:
      return [];
  }
}

export function describeSteps({ file, steps, stepCount }: TraceMiss): string[] {
  const width = Math.max(...steps.map(({ request }) => request.length));
  const lines = steps.map(({ number, request, sentCount, isFirstDifference }) => {
    const sent = sentCount > 0 ? `sent${sentCount > 1 ? ` ${formatCount(sentCount)}` : ''}` : 'not sent';
    const mark = isFirstDifference ? '  <- first difference' : '';
    return `  ${String(number).padStart(String(stepCount).length)}. ${request.padEnd(width)}  ${sent}${mark}`;
  });
  const range = steps.length < stepCount ? ` (${steps.length} of ${stepCount})` : '';
  return [`Recorded steps${range}: ${file}`, ...lines];
}

function formatCount(count: number): string {
  return count === 1 ? 'once' : `${count} times`;
}
