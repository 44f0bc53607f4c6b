// Format 1 lacks `generated`, `zone`, `provisional`, `id`, `follows` and `wire`, so a user's annotation may have any of
// those names.

import { validateExtendedKeys } from '../files/format/schema.js';
import type { StoredExchange, StoredRecording } from '../files/format/types.js';

const ANNOTATION_PREFIX = 'annotation-';

/** If any reserved key has a value that the current format rejects, treats all as annotations and prefixes them. */
export function renameReservedKeys(recording: StoredRecording): StoredRecording {
  if (!validateExtendedKeys(recording)) return recording;
  return { ...prefixKeys(recording, ['generated']), exchanges: recording.exchanges.map(renameInExchange) };
}

/** Format 2 lacks `trace`, `variables` and `started`, so they too can only be annotations. */
export function renameTraceKeys(recording: StoredRecording): StoredRecording {
  const { exchanges } = recording;
  if (!('trace' in recording || 'variables' in recording || exchanges.some((exchange) => 'started' in exchange)))
    return recording;
  const renamedExchanges = exchanges.map((exchange) => prefixKeys(exchange, ['started']));
  return { ...prefixKeys(recording, ['trace', 'variables']), exchanges: renamedExchanges };
}

function renameInExchange(exchange: StoredExchange): StoredExchange {
  const response = prefixKeys(exchange.response, ['follows']);
  if (response.body) response.body = prefixKeys(response.body, ['wire']);
  if (response.body?.events) response.body.events = response.body.events.map((event) => prefixKeys(event, ['follows']));
  return { ...prefixKeys(exchange, ['zone', 'provisional', 'id', 'follows']), response };
}

/** Returns a copy of `object`. Each of `keys` must be optional in its type. */
function prefixKeys<T extends object>(object: T, keys: readonly string[]): T {
  const members = Object.entries<unknown>(object as Record<string, unknown>);
  return Object.fromEntries(
    members.map(([key, value]) => [keys.includes(key) ? ANNOTATION_PREFIX + key : key, value]),
  ) as T;
}
