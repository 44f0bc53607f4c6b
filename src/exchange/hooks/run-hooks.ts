import { Body } from '../body.js';
import { ExchangeError } from '../errors.js';
import { isJsonObject } from '../json-values.js';
import type { Request } from '../request.js';
import { type BufferedResponse, joinParts } from '../response.js';
import type { HookExchange, Hooks } from './types.js';
import {
  applyContentView,
  applyHeadersView,
  applyPartView,
  applyRequestView,
  createContentView,
  createHeadersView,
  createRequestView,
} from './views.js';

export const HOOK_FAILED = 'WSREC_HOOK_FAILED';

/** Returns `request` itself if the hook changes nothing. */
export function runNormalizeRequest(hook: Required<Hooks>['normalizeRequest'], request: Request): Request {
  return runHook('normalizeRequest', hook, createRequestView(request), (view) => applyRequestView(request, view));
}

/** Returns the request and the response to save. A changed body of a plain response becomes its only part. */
export function runBeforeSave(
  hook: Required<Hooks>['beforeSave'],
  request: Request,
  response: BufferedResponse,
): [Request, BufferedResponse] {
  const { clientMessages } = request;
  const clientParts = clientMessages?.filter((message) => message !== 'end') ?? [];
  const body = clientMessages ? Body.EMPTY : joinParts(response.parts);
  const exchangeView: HookExchange = {
    cassette: request.cassette,
    request: createRequestView(request),
    response: { status: response.status, headers: createHeadersView(response.headers), ...createContentView(body) },
    clientMessages: clientParts.map((part) => createContentView(part.body)),
    serverMessages: clientMessages ? response.parts.map((part) => createContentView(part.body)) : [],
  };
  return runHook('beforeSave', hook, exchangeView, (view) => {
    const { status } = view.response;
    if (status !== response.status && !/^[2-5]\d\d$/.test(JSON.stringify(status)))
      throw new TypeError('"status" must be a number from 200 to 599.');
    const head = {
      ...response,
      ...(status !== response.status && { status, statusText: undefined }),
      headers: applyHeadersView(response.headers, view.response.headers),
    };
    const newRequest = applyRequestView(request, view.request);
    if (!clientMessages) {
      const newBody = applyContentView(body, view.response);
      const parts = newBody === body ? response.parts : [{ body: newBody, at: response.parts[0]?.at ?? response.at }];
      return [newRequest, { ...head, parts }];
    }
    const newMessages = clientMessages.map((message, index) =>
      message === 'end' ? message : applyPartView(message, view.clientMessages[index]),
    );
    const parts = response.parts.map((part, index) => applyPartView(part, view.serverMessages[index]));
    return [newRequest.with({ clientMessages: newMessages }), { ...head, parts }];
  });
}

function runHook<View extends object, Result>(
  name: keyof Hooks,
  hook: (view: View) => unknown,
  view: View,
  applyView: (view: View) => Result,
): Result {
  try {
    const result = hook(view);
    if (isJsonObject(result) && typeof result.then === 'function') {
      Promise.resolve(result).catch(() => undefined);
      throw new TypeError('It returned a promise, but a hook must be synchronous.');
    }
    // An arrow function that mutates its argument may return anything, such as the value that it assigns.
    const isCopy = isJsonObject(result) && ('query' in view ? 'query' : 'serverMessages') in result;
    return applyView(isCopy ? (result as View) : view);
  } catch (error) {
    const stack = isJsonObject(error) && typeof error.stack === 'string' ? error.stack : String(error);
    throw new ExchangeError(500, HOOK_FAILED, `The hook ${name} failed, and nothing was saved. ${stack}`);
  }
}
