import { isBuffered, mayHaveBody, type Response } from '../../exchange/response.js';
import { type Channel, waitForRecordedTime, waitForEvent } from '../channel.js';
import { waitForCheckPhase, isInCheckPhase } from '../concurrency/event-loop.js';

export const RESULT_HEADER = 'x-wsrec-result';

/**
 * Writes `response` to `channel`. If reading its parts throws, aborts the response and rethrows.
 *
 * @param result the value for `RESULT_HEADER`
 * @param pacingStart the time at which the request was received, to reproduce the recorded timing
 */
export async function sendResponse(
  channel: Channel,
  response: Response,
  result?: string,
  pacingStart?: number,
): Promise<void> {
  const { output } = channel;
  // Status 0 stands for an upstream that never responded, so the request is left pending.
  if (response.status === 0) {
    channel.isStreaming = true;
    if (!output.destroyed) await waitForEvent(output, 'close');
    return;
  }
  const hasBody = mayHaveBody(channel.method, response.status);
  const isSinglePart =
    isBuffered(response) && !response.streamed && response.parts.length === 1 && response.trailers.names.length === 0;
  const singleBody = isSinglePart ? response.parts[0]?.body : undefined;

  let { headers } = response;
  if (hasBody && singleBody) headers = headers.with('Content-Length', String(singleBody.size));
  else if (hasBody && isBuffered(response)) headers = headers.without('content-length');
  const head = {
    status: response.status,
    statusText: response.statusText,
    headers: result ? headers.with(RESULT_HEADER, result) : headers,
  };

  if (response.interim) for (const interimHead of response.interim) channel.sendInterim(interimHead);
  if (pacingStart !== undefined) await waitForRecordedTime(output, pacingStart, response.at);
  if (singleBody && Buffer.isBuffer(singleBody.source)) {
    if (!isInCheckPhase()) await waitForCheckPhase();
    channel.sendBuffered(head, hasBody ? singleBody.source : undefined);
    return;
  }

  if (hasBody) channel.sendHead(head);
  try {
    for await (const { body, at } of response.parts) {
      await waitForRecordedTime(output, pacingStart, at);
      for (const chunk of hasBody ? body.chunks() : []) {
        if (output.destroyed) return;
        if (!output.write(chunk)) await waitForEvent(output, 'drain');
      }
      if (response.streamed) await waitForCheckPhase();
    }
  } catch (error) {
    if (hasBody) channel.abort();
    throw error;
  }
  if (!hasBody) channel.sendBuffered(head);
  else if (response.open) await waitForEvent(output, 'close');
  else channel.end(response.trailers);
}
