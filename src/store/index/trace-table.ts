import { CASSETTE_SEPARATOR, stripWorkerPrefix } from '../../exchange/cassette.js';
import { decodePercent } from '../../exchange/syntax/form.js';
import { findTimestamps, isNearClockReading } from '../../exchange/text/timestamps.js';
import { type KeyedRequest, listKeyedMessages } from '../../matching/matcher.js';
import type { Entry } from '../files/entry.js';
import type { RecordingFile } from '../files/reader.js';
import type { StatementCache } from './database.js';

/** A file whose requests may contain variables. */
export interface TraceFileRow {
  readonly file: string;
  readonly cassette: string;
  /** A trace's kind. For a leaf, `names` if a value may link it to other leaves, and otherwise `times`. */
  readonly kind: 'test' | 'inferred' | 'names' | 'times';
  /** The recording time of its first exchange, in epoch milliseconds. */
  readonly time: number;
  readonly fingerprint: string;
  /** Whether it is the trace of a test that failed. SQLite returns it as a number. */
  readonly isProvisional: boolean;
}

export const TRACE_SCHEMA = `
  CREATE TABLE IF NOT EXISTS traces (
    file TEXT PRIMARY KEY, cassette TEXT, kind TEXT, time REAL, fingerprint TEXT, is_provisional INTEGER);
  CREATE INDEX IF NOT EXISTS traces_by_cassette ON traces (cassette);`;

const SELECT_FILES = `SELECT file, cassette, kind, time, fingerprint, is_provisional AS isProvisional
  FROM traces WHERE cassette = ? ORDER BY time, file`;

/** The base64 encoding of six consecutive digits. */
const BASE64_DIGITS = /(?:[MNO][DTjz][AEIMQUYcgk][w-z0-5]){2}/;

/** Lists the files that replay must load as traces. The templates themselves are built in memory. */
export class TraceTable {
  constructor(private readonly statements: StatementCache) {}

  get isEmpty(): boolean {
    return this.statements.prepare('SELECT 1 FROM traces LIMIT 1').get() === undefined;
  }

  add({ file, cassette, kind, time, fingerprint, isProvisional }: TraceFileRow): void {
    this.statements
      .prepare('INSERT OR REPLACE INTO traces VALUES (?, ?, ?, ?, ?, ?)')
      .run(file, cassette, kind, time, fingerprint, Number(isProvisional));
  }

  remove(file: string): void {
    this.statements.prepare('DELETE FROM traces WHERE file = ?').run(file);
  }

  hasNestedTests(cassette: string): boolean {
    const prefix = cassette && cassette + CASSETTE_SEPARATOR;
    const sql = "SELECT 1 FROM traces WHERE cassette > ? AND cassette < ? AND kind = 'test' LIMIT 1";
    return this.statements.prepare(sql).get(prefix, `${prefix}\u{10ffff}`) !== undefined;
  }

  /** Returns the files of `cassette` in recorded order. */
  listFiles(cassette: string): TraceFileRow[] {
    return this.statements.prepare<TraceFileRow>(SELECT_FILES).all(cassette);
  }
}

/** Returns `undefined` for a leaf's file in which no request can contain a variable. */
export function buildTraceFileRow({
  name,
  fingerprint,
  recording,
  leaves,
  requests,
}: RecordingFile): TraceFileRow | undefined {
  const entries = [...leaves.values()].flat();
  const leafKinds = recording.trace ? [] : entries.map((entry) => getLeafKind(entry, requests[entry.index]));
  const kind = recording.trace ?? (leafKinds.includes('names') ? 'names' : leafKinds.find(Boolean));
  if (!kind || !entries[0]) return undefined;
  return {
    file: name,
    cassette: stripWorkerPrefix(recording.cassette ?? ''),
    kind,
    time: entries[0].moment.time,
    fingerprint,
    isProvisional: recording.trace !== undefined && entries.some(({ provisional }) => provisional),
  };
}

function getLeafKind(entry: Entry, keyed: KeyedRequest | undefined): 'names' | 'times' | undefined {
  const messages = keyed ? listKeyedMessages(keyed).map(([message]) => message) : [];
  if (entry.generated ?? messages.some(({ rule }) => rule.generated.length > 0)) return 'names';
  const kinds = messages.map((message) => findClockReadings(message, entry));
  return kinds.includes('names') ? 'names' : kinds.find(Boolean);
}

/** A cheap test on the raw text of the request, which may report a reading that is not there but misses none. */
function findClockReadings({ request, headers }: KeyedRequest, entry: Entry): 'names' | 'times' | undefined {
  const { origin, target, path, body } = request;
  const text = `${origin}${target} ${headers.map(({ value }) => value).join(' ')} ${body.text?.value ?? ''}`;
  const isUrlEncoded = text.includes('%') || body.document.format === 'form';
  const searchText = isUrlEncoded ? `${text} ${decodePercent(text.replaceAll('+', ' '))}` : text;
  if (BASE64_DIGITS.test(text) || body.document.sections) return 'names';
  const readings = findTimestamps(searchText).filter((timestamp) => isNearClockReading(timestamp, entry.moment));
  const isInName = ({ start }: { start: number }): boolean =>
    start < origin.length + path.length || /[\w.-]/.test(searchText.charAt(start - 1));
  if (readings.length === 0) return undefined;
  return readings.some(isInName) ? 'names' : 'times';
}
