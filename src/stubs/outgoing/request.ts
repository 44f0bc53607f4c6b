import { Body } from '../../exchange/body.js';
import { getCauseMessage } from '../../exchange/errors.js';
import { HeaderList } from '../../exchange/headers.js';
import type { Message } from '../../exchange/request.js';
import { throwUsageError, withKeyPath } from '../../input/validation-error.js';
import type { CompileContext } from '../language/compile-context.js';
import { toBody, compileContent, compileHeaders } from '../responses/content.js';
import type { WebhookSpec } from '../language/stub-schema.js';
import { createUrlEscaper } from '../templates/escapers.js';
import type { Renderer } from '../templates/scope.js';
import { compileText, isTemplate } from '../templates/template.js';

const REQUEST_TIMEOUT_MS = 30_000;

/** An HTTP request that wsrec sends for a webhook, or to fetch a variable's value. */
export interface OutgoingRequest extends Message {
  readonly url: URL;
  readonly method: string;
}

export function compileOutgoingRequest(
  spec: Omit<WebhookSpec, 'delay' | 'manual'>,
  defaultMethod: string,
  context: CompileContext,
): Renderer<OutgoingRequest> {
  const renderUrl = withKeyPath('url', () => {
    if (!isTemplate(spec.url)) parseHttpUrl(spec.url);
    return compileText(spec.url, createUrlEscaper, context);
  });
  const renderHeaders = withKeyPath('headers', () => compileHeaders(spec.headers, context));
  const renderContent = compileContent(spec, context);
  const method = spec.method?.toUpperCase() ?? (renderContent ? 'POST' : defaultMethod);
  if (renderContent && /^(GET|HEAD)$/.test(method)) throwUsageError(`a ${method} request has no body`);
  return (scope) => {
    const headers = renderHeaders(scope);
    const body = renderContent ? toBody(renderContent(scope, headers.get('content-type'))) : Body.EMPTY;
    return {
      url: parseHttpUrl(renderUrl(scope)),
      method,
      body,
      headers: body.type && !headers.has('content-type') ? headers.with('Content-Type', body.type) : headers,
    };
  };
}

function parseHttpUrl(text: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol))
    throwUsageError(`"${text.replace(/[^/]*@|\?.*/g, '').slice(0, 200)}" is not an HTTP or HTTPS URL.`);
  return url.username ? throwUsageError('Put credentials in an Authorization header, and not in the URL.') : url;
}

/** Formats a URL without its query, which often contains an API key. */
export const formatUrlForLog = ({ origin, pathname }: URL): string => origin + pathname;

/** Sends a request, and throws a `UsageError` if it gets no response. Unless `readsBody`, the body is discarded. */
export async function sendRequest(
  { url, method, headers, body }: OutgoingRequest,
  readsBody: boolean,
  shutdownSignal?: AbortSignal,
): Promise<Message & { status: number }> {
  const controller = new AbortController();
  const timer = setTimeout(
    () => controller.abort(new Error(`there was no response in ${REQUEST_TIMEOUT_MS / 1000} s`)),
    REQUEST_TIMEOUT_MS,
  );
  const onShutdown = (): void => controller.abort(new Error('wsrec is closing'));
  shutdownSignal?.addEventListener('abort', onShutdown);
  try {
    const response = await fetch(url, {
      method,
      headers: headers.entries(),
      body: body.size > 0 ? body.bytes : undefined,
      signal: controller.signal,
    });
    const bytes = readsBody ? Buffer.from(await response.arrayBuffer()) : await response.body?.cancel();
    return {
      status: response.status,
      headers: HeaderList.from(response.headers),
      body: new Body(bytes ?? Buffer.alloc(0), response.headers.get('content-type') ?? ''),
    };
  } catch (error) {
    return throwUsageError(`${method} ${formatUrlForLog(url)} failed: ${getCauseMessage(error)}.`);
  } finally {
    clearTimeout(timer);
    shutdownSignal?.removeEventListener('abort', onShutdown);
  }
}
