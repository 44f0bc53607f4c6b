import { ExchangeError } from '../exchange/errors.js';

export function throwNotFound(message: string): never {
  throw new ExchangeError(404, 'WSREC_NOT_FOUND', message);
}

export function throwConflict(message: string): never {
  throw new ExchangeError(409, 'WSREC_CONFLICT', message);
}
