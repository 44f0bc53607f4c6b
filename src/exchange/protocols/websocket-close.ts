import { HeaderList } from '../headers.js';
import { decodePercent, encodePercent } from '../syntax/form.js';

/** The content of a WebSocket close frame. */
export interface CloseStatus {
  readonly code: number;
  readonly reason: string;
}

/** Whether `code` is allowed in a close frame (RFC 6455, 7.4). */
export const isCloseCode = (code: number): boolean => /^(100[0-37-9]|101[0-4]|[34]\d{3})$/.test(String(code));

/** Converts a close status to trailers, which is how a `Response` represents it. */
export function toCloseTrailers({ code, reason }: CloseStatus): HeaderList {
  const reasonHeader = reason ? ['Close-Reason', reason.replace(/[^ -$&-~]+/g, encodePercent)] : [];
  return new HeaderList(['Close-Code', String(code), ...reasonHeader]);
}

export function fromCloseTrailers(trailers: HeaderList): CloseStatus {
  return {
    code: Number(trailers.get('close-code') ?? 1000),
    reason: decodePercent(trailers.get('close-reason') ?? ''),
  };
}
