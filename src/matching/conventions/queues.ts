import type { Request } from '../../exchange/request.js';
import { isEngineIo, parseEngineIoRequest } from './engine-io.js';

/**
 * The role of a request in a long-polling transport, whose responses form a queue: each is delivered once and in order,
 * regardless of the writes in between. `open` creates the queue, and `poll` takes its next item.
 */
export type QueueRole = 'open' | 'poll';

const ENGINE_IO_ROLES = { handshake: 'open', poll: 'poll', upgrade: undefined } as const;

/** Returns `undefined` if `request` does not read a queue. */
export function getQueueRole(request: Request): QueueRole | undefined {
  const kind = parseEngineIoRequest(request)?.kind;
  return kind && ENGINE_IO_ROLES[kind];
}

/** Whether `request` carries messages to a long-polling transport, which batches them differently in each run. */
export function isTransportMessage(request: Request): boolean {
  return isEngineIo(request);
}
