import type { Body } from '../body.js';
import { encodeText } from '../encoding/charset.js';
import { type HeaderList, isHeaderValue } from '../headers.js';
import { getFieldValue, stringifyJson } from '../json-values.js';
import type { Part, Request } from '../request.js';
import type { HookContent, HookRequest } from './types.js';

// A hook edits a view made of plain values. Each `apply` function returns its first argument if the view is unchanged,
// so what a hook does not touch keeps its exact bytes.

export function createContentView({ text, document }: Body): HookContent {
  return { body: text?.value, ...(document.format === 'json' && { json: getFieldValue(document.root) }) };
}

/** A change to `json` takes precedence over one to `body`. */
export function applyContentView(body: Body, view: HookContent): Body {
  const jsonText = view.json === undefined ? undefined : stringifyJson(view.json);
  const isJsonChanged = jsonText !== undefined && jsonText !== stringifyJson(createContentView(body).json);
  const text = isJsonChanged ? jsonText : view.body;
  if (text === body.text?.value) return body;
  if (typeof text !== 'string') throw new TypeError('"body" must be a string. Set "json" for a parsed value.');
  return body.with(encodeText(text, body.text?.charset ?? 'utf-8'));
}

/** A changed part loses its `wire`, which has the earlier content. */
export function applyPartView(part: Part, view: HookContent | undefined): Part {
  const body = view ? applyContentView(part.body, view) : part.body;
  return body === part.body ? part : { ...part, body, wire: undefined };
}

export function createHeadersView(headers: HeaderList): Record<string, string> {
  return Object.fromEntries(headers.names.map((name) => [name, headers.get(name) ?? '']));
}

export function applyHeadersView(headers: HeaderList, view: Readonly<Record<string, unknown>>): HeaderList {
  const entries = Object.entries(view).filter(([, value]) => value !== undefined);
  const names = new Set(entries.map(([name]) => name.toLowerCase()));
  let result = headers.without(...headers.names.filter((name) => !names.has(name)));
  for (const [name, value] of entries) {
    if (value === headers.get(name)) continue;
    if (typeof value !== 'string' || !isHeaderValue(value))
      throw new TypeError(`The header "${name}" must be a string of Latin-1 characters on one line.`);
    result = result.with(name, value);
  }
  return result;
}

export function createRequestView(request: Request): HookRequest {
  const { method, origin, path, headers, body } = request;
  const query = new URLSearchParams(getQueryText(request));
  return { method, origin, path, query, headers: createHeadersView(headers), ...createContentView(body) };
}

export function applyRequestView(request: Request, view: HookRequest): Request {
  if (view.method !== request.method || view.origin !== request.origin)
    throw new TypeError('"method" and "origin" are read-only.');
  if (!/^[^?#\s]+$/.test(view.path)) throw new TypeError('"path" must be percent-encoded, and have no query.');
  const query = new URLSearchParams(view.query).toString();
  const isQueryChanged = query !== new URLSearchParams(getQueryText(request)).toString();
  const target = view.path + (isQueryChanged ? query && `?${query}` : getQueryText(request));
  const headers = applyHeadersView(request.headers, view.headers);
  const body = applyContentView(request.body, view);
  const isChanged = target !== request.target || headers !== request.headers || body !== request.body;
  return isChanged ? request.with({ target, headers, body }) : request;
}

function getQueryText({ target, path }: Request): string {
  return target.slice(path.length);
}
