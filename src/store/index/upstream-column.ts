import { getProxiedOrigin, getUpstreamName } from '../../exchange/routing/named-origin.js';
import type { Entry } from '../files/entry.js';
import type { StatementCache } from './database.js';

/** An upstream that base-URL requests were recorded from. */
export interface RecordedUpstream {
  /** `''` for an upstream of the main port. */
  readonly name: string;
  readonly prefix: string;
  readonly address: string;
}

/** Selects the rows of named upstreams: `%` follows the `$` of a named origin in ASCII. */
export const NAMED_UPSTREAM_CONDITION = "upstream > '$' AND upstream < '%'";
const SEPARATOR = '\t';

/** Returns the value of `leaves.upstream`: the origin, prefix and address, or `''` for a forward proxy request. */
export function formatUpstreamColumn({ request: { origin }, prefix, upstream }: Entry): string {
  return getProxiedOrigin(origin) ? '' : origin + SEPARATOR + prefix + SEPARATOR + upstream;
}

function parseUpstreamColumn(value: string): RecordedUpstream {
  const [origin, prefix = '', address = ''] = value.split(SEPARATOR);
  return { name: getUpstreamName(origin), prefix, address };
}

/** A full table scan. */
export function listUpstreams(statements: StatementCache): RecordedUpstream[] {
  const sql = "SELECT DISTINCT upstream FROM leaves WHERE upstream != ''";
  return statements.prepare<string>(sql).pluck().all().map(parseUpstreamColumn);
}

/** Returns the distinct names with one index seek each, however many leaves have them. */
export function listUpstreamNames(statements: StatementCache): string[] {
  const selectNext = statements
    .prepare<string>(
      `SELECT upstream FROM leaves WHERE upstream > ? AND ${NAMED_UPSTREAM_CONDITION} ORDER BY 1 LIMIT 1`,
    )
    .pluck();
  const names = new Set<string>();
  for (let value = selectNext.get(''); value !== undefined; value = selectNext.get(value))
    names.add(parseUpstreamColumn(value).name);
  return [...names];
}
