import { parseCauseIds, parseLatestWriteIds } from '../../../matching/writes.js';
import type { Entry } from '../../files/entry.js';
import type { RecordingFile } from '../../files/reader.js';
import { buildSecretSlotRows, type SecretSlotRow } from '../secret-slot-table.js';
import type { NewLeafRow } from '../sqlite-tree.js';
import { buildTraceFileRow, type TraceFileRow } from '../trace-table.js';
import { formatUpstreamColumn } from '../upstream-column.js';

/** Everything that the index stores about one file. */
export interface FileRows {
  readonly fingerprint: string;
  readonly leaves: readonly NewLeafRow[];
  readonly secretSlots: readonly SecretSlotRow[];
  readonly trace: TraceFileRow | undefined;
  /**
   * The ids of the writes that affect replay whatever other files contain: those that a push waits for, and those that
   * precede a response with alternatives.
   */
  readonly causes: readonly string[];
  readonly unusedWildcards: readonly string[];
}

const listCauseIds = ({ follows = [] }: Entry): string[] => follows.flatMap(parseCauseIds);
const listLatestWriteIds = ({ follows = [] }: Entry): string[] => follows.flatMap(parseLatestWriteIds);

export function buildFileRows(file: RecordingFile): FileRows {
  const leaves: NewLeafRow[] = [];
  const secretSlots: SecretSlotRow[] = [];
  const trace = buildTraceFileRow(file);
  const causes: string[] = [];
  for (const [leaf, entries] of file.leaves) {
    const [firstEntry] = entries;
    const causeIds = [...new Set([...entries.flatMap(listCauseIds), ...entries.flatMap(listLatestWriteIds)])];
    leaves.push({
      leaf,
      upstream: firstEntry ? formatUpstreamColumn(firstEntry) : '',
      indexes: file.leaves.size > 1 ? entries.map(({ index }) => index).join(' ') : '',
      causes: causeIds.join(' '),
      isProvisional: entries.some(({ provisional }) => provisional),
    });
    // The alternatives to a conversation can be in other leaves. So can those to a request with variables.
    const mayHaveAlternatives =
      trace !== undefined || entries.length > 1 || firstEntry?.stored.request.messages !== undefined;
    if (mayHaveAlternatives) for (const id of causeIds) causes.push(id);
    for (const entry of entries) {
      const keyed = file.requests[entry.index];
      if (keyed) for (const row of buildSecretSlotRows(keyed)) secretSlots.push(row);
      const { response } = entry.stored;
      for (const { follows } of [response, ...(response.body?.events ?? [])])
        if (typeof follows === 'string') causes.push(follows);
    }
  }
  return {
    fingerprint: file.fingerprint,
    leaves,
    secretSlots,
    trace,
    causes,
    unusedWildcards: file.unusedWildcards,
  };
}
