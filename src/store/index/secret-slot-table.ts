import { type KeyedRequest, listKeyedMessages } from '../../matching/matcher.js';
import { getWildcardGroup, getWildcardPattern } from '../../redaction/variants/wildcards.js';
import type { StatementCache } from './database.js';

export const SECRET_SLOT_SCHEMA = `
  CREATE TABLE IF NOT EXISTS secret_slots (
    request_group TEXT NOT NULL,
    pattern TEXT NOT NULL,
    file TEXT NOT NULL,
    PRIMARY KEY (request_group, pattern, file)
  ) WITHOUT ROWID;
  CREATE INDEX IF NOT EXISTS secret_slots_by_file ON secret_slots (file);`;

/**
 * A service takes its credentials in the same fields of every request, so real directories stay far below this limit.
 */
const MAX_PATTERNS_PER_GROUP = 256;

export interface SecretSlotRow {
  readonly group: string;
  readonly pattern: string;
}

/** Returns a row for the request, and for each of its client messages, that contains placeholders. */
export function buildSecretSlotRows(keyed: KeyedRequest): SecretSlotRow[] {
  const rows: SecretSlotRow[] = [];
  for (const [{ request }] of listKeyedMessages(keyed)) {
    const pattern = getWildcardPattern(request);
    if (pattern) rows.push({ group: getWildcardGroup(request), pattern });
  }
  return rows;
}

/**
 * The fields in which recorded requests had secrets. A dummy credential in a live request does not reveal them itself.
 */
export class SecretSlotTable {
  constructor(private readonly statements: StatementCache) {}

  add(file: string, rows: readonly SecretSlotRow[]): void {
    for (const { group, pattern } of rows)
      this.statements.prepare('INSERT OR IGNORE INTO secret_slots VALUES (?, ?, ?)').run(group, pattern, file);
  }

  remove(file: string): void {
    this.statements.prepare('DELETE FROM secret_slots WHERE file = ?').run(file);
  }

  /** Returns the distinct patterns of `group` with one index seek each, however many files share them. */
  listPatterns(group: string): string[] {
    const selectNext = this.statements
      .prepare<string>(
        'SELECT pattern FROM secret_slots WHERE request_group = ? AND pattern > ? ORDER BY pattern LIMIT 1',
      )
      .pluck();
    const patterns: string[] = [];
    let pattern = selectNext.get(group, '');
    while (pattern !== undefined && patterns.length < MAX_PATTERNS_PER_GROUP) {
      patterns.push(pattern);
      pattern = selectNext.get(group, pattern);
    }
    return patterns;
  }
}
