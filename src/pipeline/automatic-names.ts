import { stripWorkerPrefix } from '../exchange/cassette.js';
import type { RecordingSession } from '../recording/session.js';
import type { Chain } from './modes.js';

/** The cassettes that a request uses. `Request` describes the two fields. */
export interface CassetteSelection {
  readonly cassette: string;
  readonly scope: string;
}

/**
 * Returns the cassettes for a request of the automatically named test `name`. Its recordings may be unnamed, and those
 * need the progress that all unnamed traffic shares, since a sequence or an inferred trace can span several tests.
 *
 * @param isPropagated whether the request comes from a server or a child process of the test
 */
export function selectAutomaticCassette(
  name: string,
  isPropagated: boolean,
  { replays, saves }: Chain,
  session: RecordingSession | undefined,
): CassetteSelection {
  if (!replays || !session) return { cassette: name, scope: name };
  const { status, traces } = session.store;
  const recordedName = stripWorkerPrefix(name);
  if (status.hasRecordings(recordedName)) {
    // A cassette of format 1 or 2 has no trace, and holds only the requests of the test's own process.
    const isRecordedUnnamed = isPropagated && !traces.listFiles(recordedName).some(({ kind }) => kind === 'test');
    return { cassette: isRecordedUnnamed ? '' : name, scope: name };
  }
  if (session.isUnnamedSuite) return { cassette: '', scope: '' };
  return { cassette: saves === 'never' ? '' : name, scope: name };
}
