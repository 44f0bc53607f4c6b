import { render, type VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { Mode } from '../../pipeline/modes.js';
import { callApi, UNAUTHORIZED_EVENT, setToken } from './api.js';
import { type PlaygroundDraft, DEFAULT_DRAFT } from './draft.js';
import { useAction, useApiQuery, useTraffic } from './hooks.js';
import { Playground } from './playground.js';
import { ServicesView } from './services.js';
import { TrafficView } from './traffic.js';
import { TreeView } from './tree.js';
import { ErrorNotice, Notice } from './widgets.js';

const PAGE_TITLES = { traffic: 'Traffic', tree: 'Recordings', services: 'Services', playground: 'Playground' };
const MODE_DESCRIPTIONS: Record<Mode, string> = {
  SERVE: 'replay only',
  SERVE_RECORD: 'replay, and record the rest',
  SERVE_TRANSPARENT: 'replay, and forward the rest',
  RECORD: 'forward, and save what is new',
  OVERRIDE: 'forward, and save all',
  TRANSPARENT: 'forward only',
};

const getCurrentPage = (): string => Object.keys(PAGE_TITLES).find((name) => `#${name}` === location.hash) ?? 'traffic';

function useWindowEvent(name: string, listener: (event: Event) => void): void {
  useEffect(() => {
    addEventListener(name, listener);
    return () => removeEventListener(name, listener);
  }, []);
}

function Dashboard(): VNode {
  // `serial` is the playground's key: incrementing it remounts the playground with the new draft.
  const [page, setPage] = useState(getCurrentPage);
  const [draft, setDraft] = useState({ serial: 0, value: DEFAULT_DRAFT });
  const traffic = useTraffic();
  const mode = useApiQuery<{ mode: Mode }>('mode', { pollIntervalMs: 2000 });
  const [actionResult, runAction] = useAction();
  useWindowEvent('hashchange', () => setPage(getCurrentPage()));
  useWindowEvent('keydown', (event) => {
    const searchInput = document.querySelector<HTMLInputElement>('main > :not([hidden]) input[type=search]');
    const isSearchShortcut = event instanceof KeyboardEvent && event.key === '/';
    const isTyping = document.activeElement?.matches('input, textarea');
    if (!isSearchShortcut || isTyping || !searchInput) return;
    event.preventDefault();
    searchInput.focus();
  });

  const openInPlayground = (value: PlaygroundDraft): void => {
    setDraft({ serial: draft.serial + 1, value });
    location.hash = 'playground';
  };
  const [pendingMode, setPendingMode] = useState<string>();
  // Some modes write to disk, so the change needs a submit: arrow keys in the `select` must not apply it.
  const submitMode = (event: Event): void => {
    event.preventDefault();
    runAction(async () => {
      await callApi('PUT', 'mode', { body: { mode: pendingMode } }).finally(() => {
        setPendingMode(undefined);
        mode.reload();
      });
    });
  };
  const resetState = (): void =>
    runAction(async () => {
      await callApi('POST', 'reset');
      traffic.clear();
    });

  return (
    <>
      <header>
        <h1>
          <img src="assets/icon.svg" alt="" /> wsrec
        </h1>
        <nav>
          {Object.entries(PAGE_TITLES).map(([name, title]) => (
            <a href={`#${name}`} aria-current={page === name ? 'page' : undefined}>
              {title}
            </a>
          ))}
        </nav>
        <span role="status" class={traffic.isConnected ? 'connection-status replayed' : 'connection-status error'}>
          {traffic.isConnected ? 'live' : 'not connected'}
        </span>
        <form onSubmit={submitMode}>
          <select
            aria-label="Mode"
            value={pendingMode ?? mode.value?.mode}
            onChange={(event) => setPendingMode(event.currentTarget.value)}
          >
            {Object.entries(MODE_DESCRIPTIONS).map(([name, description]) => (
              <option value={name}>
                {name}: {description}
              </option>
            ))}
          </select>
          {pendingMode !== undefined && pendingMode !== mode.value?.mode && <button class="primary">Switch</button>}
        </form>
        <button title="Rewind sequences and scenarios, and drop runtime stubs and the journal" onClick={resetState}>
          Reset
        </button>
      </header>
      <Notice result={actionResult} />
      {/* Traffic and Playground stay mounted while hidden, so that filters and edits survive navigation. */}
      <main>
        <div hidden={page !== 'traffic'}>
          <TrafficView traffic={traffic} onEdit={openInPlayground} />
        </div>
        {page === 'tree' && (
          <div>
            <TreeView />
          </div>
        )}
        {page === 'services' && (
          <div>
            <ServicesView onEdit={openInPlayground} />
          </div>
        )}
        <div hidden={page !== 'playground'}>
          <Playground key={draft.serial} draft={draft.value} />
        </div>
      </main>
    </>
  );
}

function App(): VNode {
  const [authError, setAuthError] = useState<string>();
  const [tokenInput, setTokenInput] = useState('');
  useWindowEvent(UNAUTHORIZED_EVENT, (event) => setAuthError(event instanceof CustomEvent ? String(event.detail) : ''));
  if (authError === undefined) return <Dashboard />;
  const submitToken = (event: Event): void => {
    event.preventDefault();
    setToken(tokenInput);
    setAuthError(undefined);
  };
  return (
    <form class="card login" onSubmit={submitToken}>
      <h1>
        <img src="assets/icon.svg" alt="" /> wsrec
      </h1>
      <label>
        <span>Admin token</span>
        <input
          type="password"
          required
          ref={(input) => input?.focus()}
          value={tokenInput}
          onInput={(event) => setTokenInput(event.currentTarget.value)}
        />
      </label>
      <button class="primary">Open</button>
      <ErrorNotice error={authError || undefined} />
    </form>
  );
}

render(<App />, document.body);
