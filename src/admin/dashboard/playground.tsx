import type { VNode } from 'preact';
import { useRef, useState } from 'preact/hooks';
import { parse, stringify } from 'yaml';
import { isArray, isJsonObject, toText, type JsonObject } from '../../exchange/json-values.js';
import type { JournalEntry, JournalMessage, StubInfo } from '../types.js';
import { callApi, createCassetteHeader } from './api.js';
import type { PlaygroundDraft } from './draft.js';
import { useAction } from './hooks.js';
import { EmptyState, MessageView, Notice } from './widgets.js';
import { PLAYGROUND_CASSETTE } from '../../exchange/cassette.js';

const PLAYGROUND_STUB_ID = 'playground';
/** Limits the whole request, including the response body. */
const RESPONSE_TIMEOUT_MS = 15_000;

interface PlaygroundResponse extends JournalMessage {
  readonly startLine: string;
}

function parseStub(yaml: string): JsonObject {
  const value: unknown = parse(yaml, { intAsBigInt: true });
  const stub = isArray(value) && value.length === 1 ? value[0] : value;
  if (!isJsonObject(stub)) throw new Error('Write one stub, with "when" and "reply".');
  return stub;
}

async function hasPlaygroundStub(): Promise<boolean> {
  const stubs = await callApi<StubInfo[]>('GET', 'stubs?source=posted', { cassette: PLAYGROUND_CASSETTE });
  return stubs.some(({ id }) => id === PLAYGROUND_STUB_ID);
}

/** Calls `onResponse` when the headers arrive, and again after each chunk of the body. */
async function sendRequest(
  { method, target, headers: headerLines, body }: Omit<PlaygroundDraft, 'stub'>,
  onResponse: (response: PlaygroundResponse) => void,
): Promise<void> {
  const headers = new Headers(createCassetteHeader(PLAYGROUND_CASSETTE));
  for (const [, name = '', value = ''] of headerLines.matchAll(/^\s*([^:\s]+)\s*:(.*)$/gm)) headers.append(name, value);
  const startTime = performance.now();
  // The URL is concatenated, not resolved, so that no `target` can address another origin.
  const url = new URL('..', location.href).href + target.replace(/^\//, '');
  const response = await fetch(url, {
    method,
    headers,
    body: body && !/^(GET|HEAD)$/.test(method) ? body : undefined,
    signal: AbortSignal.timeout(RESPONSE_TIMEOUT_MS),
    redirect: 'manual',
    cache: 'no-store',
  }).catch(() => {
    throw new Error('The connection failed, or the response timed out.');
  });
  const duration = `in ${Math.round(performance.now() - startTime)} ms`;
  if (response.type === 'opaqueredirect') {
    // `fetch` hides the status and headers of a redirect, so they are read from the journal.
    const [entry] = await callApi<JournalEntry[]>('GET', 'requests?limit=1', { cassette: PLAYGROUND_CASSETTE });
    onResponse({ headers: {}, ...entry?.response, startLine: `${entry?.status ?? ''} ${duration}` });
    return;
  }
  const head = { startLine: `${response.status} ${duration}`, headers: Object.fromEntries(response.headers) };
  let text = '';
  onResponse({ ...head, body: text });
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  for (let chunk = await reader?.read(); chunk?.value !== undefined; chunk = await reader?.read()) {
    text += chunk.value;
    onResponse({ ...head, body: text });
  }
}

/** An editor for one stub, with a form that sends a request to it and shows the response. */
export function Playground({ draft: { stub, ...initialRequest } }: { draft: PlaygroundDraft }): VNode {
  const [yaml, setYaml] = useState(() => stringify(stub, { lineWidth: 0 }));
  const [request, setRequest] = useState(initialRequest);
  const [response, setResponse] = useState<PlaygroundResponse>();
  const [actionResult, runAction] = useAction();
  const savedYaml = useRef<string>(undefined);
  const latestSubmissionId = useRef(0);
  const bindField = (
    name: keyof typeof request,
  ): { value: string; onInput: (event: { currentTarget: { value: string } }) => void } => ({
    value: request[name],
    onInput: (event) => setRequest({ ...request, [name]: event.currentTarget.value }),
  });

  const submitRequest = (event: Event): void => {
    event.preventDefault();
    const submissionId = ++latestSubmissionId.current;
    runAction(async () => {
      setResponse(undefined);
      // An unchanged stub is not saved again, so it keeps its position in `replies`, unless a reset has removed it.
      const isSaved = savedYaml.current === yaml && (await hasPlaygroundStub());
      if (!isSaved)
        await callApi('PUT', `stubs/${PLAYGROUND_STUB_ID}`, { body: parseStub(yaml), cassette: PLAYGROUND_CASSETTE });
      savedYaml.current = yaml;
      await sendRequest({ ...request, method: request.method.toUpperCase() }, (snapshot) => {
        if (submissionId === latestSubmissionId.current) setResponse(snapshot);
      });
    });
  };
  const publishStub = (): void =>
    runAction(async () => {
      const body = parseStub(yaml);
      const { id } = await (body.id === undefined
        ? callApi<StubInfo>('POST', 'stubs', { body })
        : callApi<StubInfo>('PUT', `stubs/${encodeURIComponent(toText(body.id))}`, { body }));
      return `The stub ${id} now responds to every client, until the next reset. To keep it, copy it into wsrec.yaml.`;
    });

  const onKeyDown = (event: KeyboardEvent): void => {
    if (event.key === 'Enter' && (event.ctrlKey || event.metaKey)) submitRequest(event);
  };

  return (
    <form class="playground" onSubmit={submitRequest} onKeyDown={onKeyDown}>
      <label class="flex-grow">
        <span>Stub</span>
        <textarea spellcheck={false} value={yaml} onInput={(event) => setYaml(event.currentTarget.value)} />
      </label>
      <div class="column">
        <div class="row">
          <label class="method">
            <span>Method</span>
            <input required spellcheck={false} {...bindField('method')} />
          </label>
          <label class="flex-grow">
            <span>Path and query</span>
            <input required spellcheck={false} {...bindField('target')} />
          </label>
        </div>
        <label>
          <span>Headers</span>
          <textarea rows={2} spellcheck={false} {...bindField('headers')} />
        </label>
        <label>
          <span>Body</span>
          <textarea rows={4} spellcheck={false} {...bindField('body')} />
        </label>
        <p class="actions">
          <button class="primary">Send</button>
          <button type="button" onClick={publishStub}>
            Add for every client
          </button>
          <span class="muted">Ctrl+Enter sends.</span>
        </p>
        <Notice result={actionResult} />
        {response ? (
          <MessageView title="Response" startLine={response.startLine} message={response} />
        ) : (
          <EmptyState>The stub is tried in the cassette "{PLAYGROUND_CASSETTE}", so no test sees it.</EmptyState>
        )}
      </div>
    </form>
  );
}
