import { stringifyJson } from '../../exchange/json-values.js';
import type { StoredBody, StoredExchange } from '../../store/files/format/types.js';
import type { JournalMessage } from '../types.js';

// Converts the messages of a recording to `JournalMessage`, so that `MessageView` renders both.

function getBodyText(body: StoredBody): string {
  if ('json' in body) return stringifyJson(body.json);
  if (body.text !== undefined) return [body.text].flat().join('');
  return body.file ? `(in ${body.file})` : '(binary)';
}

function parseHeaderLines(lines: readonly string[] = []): Record<string, string> {
  const headers = new Headers();
  for (const line of lines) {
    const colonIndex = line.indexOf(':');
    headers.append(line.slice(0, colonIndex), line.slice(colonIndex + 1));
  }
  return Object.fromEntries(headers);
}

export const formatRequestLine = ({ request }: StoredExchange): string => `${request.method} ${request.target}`;

export const toRequestMessage = ({ request: { headers, body, messages } }: StoredExchange): JournalMessage => ({
  headers: parseHeaderLines(headers),
  body: body && getBodyText(body),
  messages: messages?.map(getBodyText),
});

export const toResponseMessage = ({ response: { headers, body } }: StoredExchange): JournalMessage => ({
  headers: parseHeaderLines(headers),
  ...(body?.events ? { messages: body.events.map(getBodyText) } : { body: body && getBodyText(body) }),
});
