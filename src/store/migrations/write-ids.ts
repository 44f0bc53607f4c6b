import { getWriteId, isAccepted, isWrite } from '../../matching/writes.js';
import { loadRequest, loadResponse } from '../files/format/stored-exchange.js';
import type { StoredExchange, StoredRecording } from '../files/format/types.js';
import type { MigrationContext } from './step.js';

/**
 * Adds the `id` of an accepted write. Format 1 stored none, but later recordings may follow such a write. The id is
 * computed on first use, because indexing rarely needs it and would otherwise key each request twice.
 */
export function addWriteId(
  exchange: StoredExchange,
  recording: StoredRecording,
  context: MigrationContext,
): StoredExchange {
  if (exchange.id !== undefined) return exchange;
  let cached: { readonly id: string | undefined } | undefined;
  const getId = (): string | undefined => (cached ??= { id: computeWriteId(exchange, recording, context) }).id;
  return Object.defineProperty({ ...exchange }, 'id', { get: getId, enumerable: true });
}

function computeWriteId(
  exchange: StoredExchange,
  recording: StoredRecording,
  { files, limits, matcher }: MigrationContext,
): string | undefined {
  const request = loadRequest(exchange, recording, limits, files);
  // Keying a request is expensive, and only a rule can make a safe method a write.
  const hasWriteRule = Object.values(matcher.rules.options.operations ?? {}).some(({ writes }) => writes);
  if (request.isSafe && !hasWriteRule) return undefined;

  const keyed = matcher.toKeyedRequest(request);
  const withoutBody = { ...exchange, response: { ...exchange.response, body: undefined } };
  if (!isWrite(keyed) || !isAccepted(loadResponse(withoutBody, limits, files))) return undefined;
  return getWriteId(keyed.clientMessages?.[0]?.message ?? keyed);
}
