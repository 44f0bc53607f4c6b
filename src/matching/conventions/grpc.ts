import { isUnframed } from '../../exchange/protocols/rpc-framing.js';
import type { Request } from '../../exchange/request.js';
import type { Convention } from './convention.js';

/** A gRPC-Web or Connect call qualifies only if its messages are decoded, so that no key is applied to opaque bytes. */
function isGrpcCall({ clientMessages, headers, body }: Request): boolean {
  if (clientMessages) return !!headers.get('content-type')?.startsWith('application/grpc');
  if (body.size === 0) return false;
  return isUnframed(body) || (headers.has('connect-protocol-version') && body.document.format === 'json');
}

export const grpc: Convention = {
  getOperationName: (request) =>
    isGrpcCall(request) ? request.path.slice(request.path.lastIndexOf('/') + 1) : undefined,
};
