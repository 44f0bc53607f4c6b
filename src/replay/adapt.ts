import type { Body } from '../exchange/body.js';
import type { BufferedResponse } from '../exchange/response.js';
import { type Rewrite, rewriteResponse } from '../exchange/editing/rewrite.js';
import type { ClockReading } from '../exchange/text/timestamps.js';
import type { Echo } from '../matching/conventions/convention.js';
import { createEchoRewrite } from '../matching/echo.js';
import { createSubstitutionRewrites, type Substitution } from '../traces/substitution.js';
import { type Bindings, UPLOAD_PREFIX } from '../traces/variables.js';
import { type Clock, ClockRewrite } from './clock.js';

export interface AdaptInput {
  /** The request ids that the client generated and expects back. */
  readonly echoes: readonly Echo[];
  /** Returns their counterparts in the recorded request. Called only if `echoes` is not empty. */
  readonly getRecordedEchoes: () => readonly Echo[];
  /** Maps the recorded values of variables to live ones. */
  readonly substitution: Substitution | undefined;
  /** The bindings of the request's test, which include its uploads. */
  readonly bindings: Bindings | undefined;
  readonly path: string;
  /** Restores a value that the client sent where the recording has a placeholder. */
  readonly secretEcho?: Rewrite;
  readonly clock: Clock;
  readonly getRecordedMoment: () => ClockReading;
}

/** Adapts a recorded response, or some of its parts, to the live request and the current time. */
export function adaptResponse(response: BufferedResponse, input: AdaptInput): BufferedResponse {
  const { echoes, substitution, bindings, path, clock } = input;
  // Variables precede the clock, so that a timestamp from the client is not also shifted.
  return rewriteResponse(response, [
    echoes.length > 0 ? createEchoRewrite(input.getRecordedEchoes(), echoes) : undefined,
    input.secretEcho,
    ...(substitution ? createSubstitutionRewrites(substitution, path) : []),
    bindings && createDownloadRewrite(bindings),
    ClockRewrite.create(clock, input.getRecordedMoment, response),
  ]);
}

/** Replaces a body that the recorded test had uploaded by the one that the live test has. */
function createDownloadRewrite(bindings: Bindings): Rewrite | undefined {
  if (!Object.keys(bindings).some((key) => key.startsWith(UPLOAD_PREFIX))) return undefined;
  return {
    body(body: Body): Body {
      const upload = bindings[UPLOAD_PREFIX + body.digest];
      return upload ? body.with(Buffer.from(upload, 'base64')) : body;
    },
  };
}
