import { isUtf8 } from 'node:buffer';
import type { Limits } from '../../exchange/limits.js';
import type { Method } from '../../exchange/protobuf/descriptors.js';
import type { Request } from '../../exchange/request.js';
import { decodeToJson, decompressMessage } from './messages.js';

/**
 * Rewrites the base64 `message` parameter of a Connect GET request as JSON. Returns `request` if it cannot be decoded.
 */
export function decodeConnectGetRequest(request: Request, method: Method | undefined, limits: Limits): Request {
  const getParameter = (name: string): string | undefined => request.query.getChild(name)?.value;
  if (getParameter('base64') !== '1') return request;
  const payload = Buffer.from(getParameter('message') ?? '', 'base64url');
  const compression = getParameter('compression') ?? 'identity';
  const bytes = compression === 'identity' ? payload : decompressMessage(payload, compression, limits);
  if (!bytes) return request;
  let json: string | undefined;
  if (getParameter('encoding') === 'json') json = isUtf8(bytes) ? bytes.toString() : undefined;
  else if (method) json = decodeToJson(method, 'input', bytes);
  if (!json) return request;

  const otherParameters = request.target
    .slice(request.target.indexOf('?') + 1)
    .split('&')
    .filter((pair) => !/^(message|base64|compression)(=|$)/.test(pair));
  const target = `${request.path}?${[...otherParameters, `message=${encodeURIComponent(json)}`].join('&')}`;
  // `decoding` is set on the body, so the body must be a copy and not the shared `Body.EMPTY`.
  const body = request.body.with(request.body.source);
  body.decoding = { wire: { target: request.target, body: request.body } };
  return request.with({ target, body });
}
