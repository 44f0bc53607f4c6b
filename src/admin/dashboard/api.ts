import { parseJsonValue, stringifyJson } from '../../exchange/json-values.js';
import { DASHBOARD_KEY_HEADER } from '../dashboard-key.js';
import type { JournalEntry } from '../types.js';

/** Dispatched on `window` when the admin API requires a token or rejects the one sent. */
export const UNAUTHORIZED_EVENT = 'wsrec-unauthorized';

const dashboardKey = document.querySelector<HTMLMetaElement>(`meta[name="${DASHBOARD_KEY_HEADER}"]`)?.content;
let wasAuthorized = false;

// The token is stored in `history.state`, which survives a reload and is private to this page. A replayed page has
// the same origin, so it could read `sessionStorage`.
let token = typeof history.state === 'string' ? history.state : '';
addEventListener('hashchange', () => setToken(token));

export function setToken(value: string): void {
  token = value;
  history.replaceState(token, '');
}

export const createCassetteHeader = (cassette?: string): Record<string, string> =>
  cassette ? { 'x-wsrec-cassette': encodeURIComponent(cassette) } : {};

interface ApiOptions {
  readonly body?: unknown;
  readonly cassette?: string;
  readonly signal?: AbortSignal;
}

async function sendRequest(method: string, route: string, { body, cassette, signal }: ApiOptions): Promise<Response> {
  const headers = {
    ...createCassetteHeader(cassette),
    ...(dashboardKey && { [DASHBOARD_KEY_HEADER]: dashboardKey }),
    ...(token && { authorization: `Bearer ${token}` }),
  };
  const response = await fetch(route, {
    method,
    headers,
    signal,
    body: body === undefined ? undefined : stringifyJson(body),
  });
  wasAuthorized ||= response.ok;
  if (response.ok) return response;
  // A 403 after a successful request means that wsrec has restarted with a new dashboard key.
  const isKeyStale = response.status === 403 && wasAuthorized && !token;
  if (isKeyStale) location.reload();

  const errorBody = parseJsonValue(await response.text()) as { message?: string } | null | undefined;
  const message = errorBody?.message ?? `wsrec responded with status ${response.status}.`;
  const needsToken = response.status === 401 || (response.status === 403 && token !== '');
  if (needsToken) dispatchEvent(new CustomEvent(UNAUTHORIZED_EVENT, { detail: token ? message : '' }));
  throw new Error(message);
}

/** Calls `route` of the admin API and returns the parsed JSON. Throws the API's message for a non-2xx status. */
export async function callApi<T>(method: string, route: string, options: ApiOptions = {}): Promise<T> {
  const response = await sendRequest(method, route, options);
  return parseJsonValue(await response.text()) as T;
}

/**
 * Streams the journal entries after `afterId` until the connection closes. It parses the server-sent events itself,
 * because `EventSource` cannot send an `Authorization` header.
 */
export async function streamJournal(
  afterId: number,
  signal: AbortSignal,
  onEntries: (entries: JournalEntry[]) => void,
): Promise<void> {
  const { body } = await sendRequest('GET', `events?after=${afterId}`, { signal });
  const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
  let partialLine = '';
  for (let chunk = await reader?.read(); chunk?.value !== undefined; chunk = await reader?.read()) {
    const lines = (partialLine + chunk.value).split('\n');
    partialLine = lines.pop() ?? '';
    onEntries(
      lines
        .filter((line) => line.startsWith('data: '))
        .map((line) => parseJsonValue(line.slice('data: '.length)) as JournalEntry),
    );
  }
}
