import type { Outcome } from '../context/outcome.js';
import { isBuffered } from '../exchange/response.js';
import type { Part } from '../exchange/request.js';
import { type Channel, waitForEvent } from './channel.js';
import { RESULT_HEADER } from './http/send-response.js';

type FaultInjector = (
  channel: Channel,
  outcome: Outcome,
  serializePart: (part: Part) => Buffer,
) => void | Promise<void>;

/** Over HTTP/2 a fault affects only the stream, because other requests share the connection. */
const FAULT_INJECTORS: Record<NonNullable<Outcome['fault']>, FaultInjector> = {
  reset(channel) {
    const { socket, isSecure } = channel.connection;
    if (channel.version === '2') channel.abort();
    else if (isSecure) socket.destroy();
    else socket.resetAndDestroy();
  },

  empty({ version, output, connection }) {
    if (version === '2') output.destroy();
    else connection.socket.resume().destroySoon();
  },

  async hang(channel) {
    const { output, connection, body } = channel;
    channel.isStreaming = true;
    // A paused socket emits no `end`, so it must be resumed to detect that the client has disconnected.
    if (channel.headers.has('upgrade')) connection.socket.on('end', () => output.destroy()).resume();
    body?.resume();
    await waitForEvent(output, 'close');
  },

  /** Aborts a buffered response after half of its body, and a streaming response after its last part. */
  async truncate(channel, { response, result }, serializePart) {
    const { output } = channel;
    const bufferedBody = isBuffered(response) ? Buffer.concat(response.parts.map(serializePart)) : undefined;
    let headers = response.headers.with(RESULT_HEADER, result);
    // The declared length must exceed the bytes that are sent, even for an empty body.
    if (bufferedBody && !response.streamed) headers = headers.with('Content-Length', String(bufferedBody.length || 1));
    const writeChunk = (bytes: Buffer): Promise<unknown> =>
      new Promise((resolve) => (output.destroyed ? resolve(0) : output.write(bytes, resolve)));
    channel.sendHead({ ...response, headers });
    if (bufferedBody) await writeChunk(bufferedBody.subarray(0, bufferedBody.length >> 1));
    else for await (const part of response.parts) await writeChunk(serializePart(part));
    channel.abort();
  },
};

/**
 * Injects the fault that a stub has set in `outcome`.
 *
 * @param serializePart returns a part's bytes on the wire, for the `truncate` fault
 */
export async function injectFault(
  channel: Channel,
  outcome: Outcome,
  serializePart = ({ body }: Part): Buffer => body.bytes,
): Promise<void> {
  if (outcome.fault) await FAULT_INJECTORS[outcome.fault](channel, outcome, serializePart);
}
