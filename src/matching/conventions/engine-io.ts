import type { Request } from '../../exchange/request.js';
import type { Convention } from './convention.js';

/** A request of Engine.IO, the transport layer of socket.io. */
export interface EngineIoRequest {
  /** A handshake opens a session, a poll reads its next packets, and an upgrade moves it to a WebSocket. */
  readonly kind: 'handshake' | 'poll' | 'upgrade';
  readonly session: string;
}

export const isEngineIo = ({ target }: Request): boolean => target.includes('EIO=') && /[?&]EIO=\d/.test(target);

export function parseEngineIoRequest(request: Request): EngineIoRequest | undefined {
  if (!isEngineIo(request) || request.method !== 'GET') return undefined;
  const session = request.query.getChild('sid')?.value ?? '';
  if (request.clientMessages) return session ? { kind: 'upgrade', session } : undefined;
  return { kind: session ? 'poll' : 'handshake', session };
}

export const engineIo: Convention = {
  normalize(request, mask) {
    const cacheBuster = isEngineIo(request) ? request.query.getChild('t') : undefined;
    if (cacheBuster) mask.set(cacheBuster, null);
  },
};
