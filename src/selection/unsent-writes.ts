import { stripWorkerPrefix } from '../exchange/cassette.js';
import { type Cursor, findUnsentWrites } from '../traces/cursor.js';
import type { Trace } from '../traces/trace.js';
import { CursorTable, getTestCursorId } from './cursors/cursor-table.js';
import type { Recordings } from './recordings.js';
import { isSetupCassette } from './setup-cassettes.js';

/** A recorded write that its test did not send. */
export interface UnsentWrite {
  /** Empty for a test that has no name. */
  readonly cassette: string;
  readonly method: string;
  readonly target: string;
  /** The file of the trace. */
  readonly file: string;
}

type ReplayState = Pick<Recordings, 'store' | 'progress' | 'traces'>;

const MAX_LISTED_WRITES = 10;
const MAX_TARGET_LENGTH = 200;

/** Returns the unsent writes of the test that `cassette` names. No later call reports them again. */
export async function finishTestCursor(state: ReplayState, cassette: string): Promise<UnsentWrite[]> {
  const trace = state.traces.get(stripWorkerPrefix(cassette))?.testTrace;
  if (!trace) return [];
  return state.progress.update(cassette, (progress) => {
    const cursors = new CursorTable(progress, cassette);
    const active = cursors.getTestCursor(trace);
    cursors.save(active, { ...active.cursor, isFinished: true });
    return toUnsentWrites(state, trace, active.cursor, stripWorkerPrefix(cassette));
  });
}

/** Returns the unsent writes of the tests in `cassette` that have started and have not reported their end. */
export function listUnsentWrites(state: ReplayState, cassette: string): UnsentWrite[] {
  const libraries = state.traces.list(cassette);
  return [...state.progress.get(cassette).listCursors()].flatMap(([id, { traceId = '', cursor }]) => {
    const trace = libraries.map((library) => library.getStep(traceId)?.trace).find(Boolean);
    const name = id === getTestCursorId(cassette) ? stripWorkerPrefix(cassette) : '';
    return trace && cursor && !cursor.isFinished ? toUnsentWrites(state, trace, cursor, name) : [];
  });
}

function toUnsentWrites({ store }: ReplayState, trace: Trace, cursor: Cursor, cassette: string): UnsentWrite[] {
  const writes = findUnsentWrites(trace, cursor);
  if (writes.length > 0 && cassette && isSetupCassette(cassette, store)) return [];
  return writes.map(({ entry: { request, file }, summary: { operation } }) => ({
    cassette,
    method: request.method,
    target: request.origin + request.target.slice(0, MAX_TARGET_LENGTH) + (operation && ` (${operation})`),
    file: store.directory.formatPath(file),
  }));
}

/** Formats the error for the writes of named tests, or the warning for those of unnamed ones. */
export function describeUnsentWrites(writes: readonly UnsentWrite[]): string {
  const lines = writes
    .slice(0, MAX_LISTED_WRITES)
    .map(({ cassette, method, target, file }) => `  ${method} ${target}${cassette && ` in "${cassette}"`}: ${file}`);
  if (writes.length > MAX_LISTED_WRITES) lines.push(`  and ${writes.length - MAX_LISTED_WRITES} more`);
  const advice = writes.some(({ cassette }) => cassette)
    ? 'If the change is intended, record the test again. For a call that is really a read, set "writes: false" on its operation in wsrec.yaml, and for telemetry "strict: false".'
    : 'The client may have dropped a write, or only part of a test was run. Test names, from a runner plug-in or a cassette per test, would settle it.';
  const subject = writes.length === 1 ? '1 recorded write was' : `${writes.length} recorded writes were`;
  return [`${subject} not sent:`, ...lines, advice].join('\n');
}
