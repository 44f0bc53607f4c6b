import { HeaderList } from '../headers.js';
import { escapeUnprintable } from '../encoding/printable.js';
import { encodePercent } from '../syntax/form.js';

/** An error code as its gRPC number and its Connect name. */
interface RpcCode {
  readonly grpc: number;
  readonly connect: string;
}

const UNAVAILABLE: RpcCode = { grpc: 14, connect: 'unavailable' };
const INTERNAL: RpcCode = { grpc: 13, connect: 'internal' };
/** The codes for errors that wsrec itself raises. */
const CODES_BY_HTTP_STATUS: Partial<Record<number, RpcCode>> = {
  400: { grpc: 3, connect: 'invalid_argument' },
  403: { grpc: 7, connect: 'permission_denied' },
  407: { grpc: 16, connect: 'unauthenticated' },
  413: { grpc: 8, connect: 'resource_exhausted' },
  501: { grpc: 12, connect: 'unimplemented' },
  502: UNAVAILABLE,
  503: UNAVAILABLE,
  504: UNAVAILABLE,
  508: UNAVAILABLE,
};
/** gRPC clients reject metadata larger than 8 KB. */
const MAX_MESSAGE_LENGTH = 6000;

const getRpcCode = (status: number): RpcCode => CODES_BY_HTTP_STATUS[status] ?? INTERNAL;

export const toConnectCode = (status: number): string => getRpcCode(status).connect;

/** Returns `grpc-status` and `grpc-message` for a wsrec error with the HTTP `status`. */
export function createGrpcErrorMetadata(status: number, message: string): HeaderList {
  const text = escapeUnprintable(`wsrec: ${message}`).replace(/[^ -$&-~]+/g, encodePercent);
  // Truncation must not split a percent escape, or the escapes of one multibyte character.
  const truncatedText =
    text.length > MAX_MESSAGE_LENGTH ? text.slice(0, MAX_MESSAGE_LENGTH).replace(/(%\w{0,2})+$/, '') : text;
  return new HeaderList(['grpc-status', String(getRpcCode(status).grpc), 'grpc-message', truncatedText]);
}
