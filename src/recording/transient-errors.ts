import { getGrpcStatus, type BufferedResponse } from '../exchange/response.js';

const TRANSIENT_STATUSES = [401, 403, 408, 429];
/** The gRPC status codes that google.rpc.Code maps to those HTTP statuses or to 5xx. */
const TRANSIENT_GRPC_CODES = ['2', '4', '7', '8', '12', '13', '14', '15', '16'];

/** Whether a response may result from bad credentials or a temporary outage, and not from the request's content. */
export function isTransientError(response: BufferedResponse): boolean {
  const { status } = response;
  return (
    status >= 500 || TRANSIENT_STATUSES.includes(status) || TRANSIENT_GRPC_CODES.includes(getGrpcStatus(response) ?? '')
  );
}
