import type { Field } from '../../exchange/field.js';
import type { Request } from '../../exchange/request.js';
import { type Convention, getJsonCalls } from './convention.js';

const findRpcCalls = (request: Request): Field[] =>
  getJsonCalls(request).filter((call) => call.getChild('jsonrpc') && call.getChild('method')?.kind === 'string');

export const jsonRpc: Convention = {
  getOperationName: (request) =>
    findRpcCalls(request)
      .map((call) => call.getChild('method')?.value)
      .join('+') || undefined,

  normalize(request, mask, echoes) {
    for (const [index, call] of findRpcCalls(request).entries()) {
      const id = call.getChild('id');
      if (!id?.isScalar) continue;
      // The presence of `id` is significant: a call without one is a notification.
      mask.set(id, '\0id');
      echoes.push({ id: `rpc ${index}`, field: id, target: 'rpc-id' });
    }
  },
};
