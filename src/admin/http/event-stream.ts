import { Body } from '../../exchange/body.js';
import { HeaderList } from '../../exchange/headers.js';
import { escapeUnprintable } from '../../exchange/encoding/printable.js';
import type { Response } from '../../exchange/response.js';
import type { Part } from '../../exchange/request.js';
import { type JsonObject, stringifyJson } from '../../exchange/json-values.js';
import type { JournalRecord } from '../../journal/journal.js';
import { toJournalEntry, createRequestFilter } from '../operations/journal-entries.js';
import { parseInput } from '../input.js';
import type { ServiceComponents } from '../components.js';

/**
 * Streams the journal as server-sent events, starting after the id `query.after`, or else with the next request.
 * A slow client applies no backpressure to the proxy: it skips the entries that the journal evicts in the meantime.
 */
export async function createEventStream(
  query: JsonObject,
  components: ServiceComponents,
  cassette: string | undefined,
  disconnectSignal: AbortSignal,
): Promise<Response> {
  const filter = await parseInput('RequestFilter', query);
  const matchesFilter = await createRequestFilter(filter, components);
  const afterId = filter.after ?? (await components.state.getLastId());
  const events = serializeEvents(components.journal.watch(cassette, afterId, disconnectSignal), matchesFilter);
  const headers = HeaderList.from([
    ['Content-Type', 'text/event-stream'],
    ['Cache-Control', 'no-store'],
    // Disables response buffering in nginx.
    ['X-Accel-Buffering', 'no'],
  ]);
  return { status: 200, headers, at: 0, parts: events, trailers: HeaderList.EMPTY, streamed: true };
}

async function* serializeEvents(
  batches: AsyncIterable<JournalRecord[]>,
  matchesFilter: (record: JournalRecord) => boolean,
): AsyncGenerator<Part> {
  for await (const batch of batches) {
    const events = batch
      .filter(matchesFilter)
      .map((record) => `id: ${record.id}\ndata: ${escapeUnprintable(stringifyJson(toJournalEntry(record)))}\n\n`);
    if (events.length > 0) yield { body: new Body(Buffer.from(events.join(''))), at: 0 };
  }
}
