import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { JournalEntry } from '../types.js';
import { callApi } from './api.js';
import type { EditHandler } from './draft.js';
import { type TrafficFeed, useAction } from './hooks.js';
import { MissView } from './miss.js';
import { PatchEditor } from './patch.js';
import { EmptyState, ErrorNotice, MessageView, Notice, ResultBadge, handleNavigationKey } from './widgets.js';

const RESULTS = ['replayed', 'stubbed', 'recorded', 'forwarded', 'miss', 'error'] as const;

const containsText = (
  { method, target, operation, cassette, stub, status, request }: JournalEntry,
  text: string,
): boolean =>
  [method, target, operation, cassette, stub, status, request.body]
    .join(' ')
    .toLowerCase()
    .includes(text.toLowerCase());

export function TrafficView({ traffic, onEdit }: { traffic: TrafficFeed; onEdit: EditHandler }): VNode {
  const [search, setSearch] = useState('');
  const [resultFilter, setResultFilter] = useState<string>();
  // The entry is stored instead of its id, so that it stays visible after it is evicted from the list.
  const [selectedEntry, setSelectedEntry] = useState<JournalEntry>();
  const [actionResult, runAction] = useAction();
  const searchMatches = traffic.entries.filter((entry) => containsText(entry, search));
  const visibleEntries = searchMatches.filter((entry) => (resultFilter ?? entry.result) === entry.result);
  useEffect(() => {
    document.getElementById(`request-${selectedEntry?.id ?? ''}`)?.scrollIntoView({ block: 'nearest' });
  }, [selectedEntry]);

  const clearJournal = (): void =>
    runAction(async () => {
      await callApi('DELETE', 'requests');
      traffic.clear();
      setSelectedEntry(undefined);
    });
  const onKeyDown = (event: KeyboardEvent): void => {
    const selectedIndex = visibleEntries.findIndex(({ id }) => id === selectedEntry?.id);
    const nextIndex = handleNavigationKey(event, selectedIndex, visibleEntries.length);
    if (nextIndex !== undefined) setSelectedEntry(visibleEntries[nextIndex]);
  };

  return (
    <div class="split-view">
      <section class="sidebar" aria-label="Traffic">
        <div class="toolbar">
          <input
            type="search"
            aria-label="Filter the traffic"
            placeholder="Filter by path, operation or body  ( / )"
            value={search}
            onInput={(event) => setSearch(event.currentTarget.value)}
          />
          <button onClick={clearJournal}>Clear</button>
          <div class="chips" role="group" aria-label="Show one result only">
            {RESULTS.map((name) => (
              <button
                class={`chip ${name}`}
                aria-pressed={resultFilter === name}
                onClick={() => setResultFilter(resultFilter === name ? undefined : name)}
              >
                {name} <b>{searchMatches.filter((entry) => entry.result === name).length}</b>
              </button>
            ))}
          </div>
          <Notice result={actionResult} />
        </div>
        {visibleEntries.length === 0 && (
          <EmptyState>
            {traffic.entries.length > 0
              ? 'No request matches the filter.'
              : `No requests yet. Point a client at ${location.origin}.`}
          </EmptyState>
        )}
        <ul
          class="requests"
          role="listbox"
          aria-label="Requests, newest first"
          tabIndex={0}
          aria-activedescendant={selectedEntry && `request-${selectedEntry.id}`}
          onKeyDown={onKeyDown}
        >
          {visibleEntries.map((entry) => (
            <li
              key={entry.id}
              id={`request-${entry.id}`}
              role="option"
              aria-selected={entry.id === selectedEntry?.id}
              onClick={() => setSelectedEntry(entry)}
            >
              <ResultBadge result={entry.result} />
              <span class="muted status">{entry.fault ?? entry.status}</span>
              <span class="truncate">
                <b>{entry.method}</b> {entry.target} <span class="muted">{entry.operation}</span>
              </span>
              <time class="muted">{new Date(entry.time).toLocaleTimeString('en-GB')}</time>
            </li>
          ))}
        </ul>
      </section>
      <section class="detail" aria-label="The selected request" tabIndex={0}>
        {selectedEntry ? (
          <ExchangeView key={selectedEntry.id} entry={selectedEntry} onEdit={onEdit} />
        ) : (
          <EmptyState>Select a request to see it with its response.</EmptyState>
        )}
      </section>
    </div>
  );
}

function ExchangeView({ entry, onEdit }: { entry: JournalEntry; onEdit: EditHandler }): VNode {
  const { result, method, target, operation, cassette, stubs, file, miss, milliseconds, response, fault } = entry;
  const details = [
    operation,
    cassette && `cassette ${cassette}`,
    stubs && `stub ${stubs.join(' and ')}`,
    file,
    miss?.nearest && `nearest: ${miss.nearest}`,
    `${milliseconds.toFixed(1)} ms`,
  ];
  return (
    <article>
      <h2>
        <ResultBadge result={result} /> {method} {entry.path}
      </h2>
      <p class="muted">{details.filter(Boolean).join(' · ')}</p>
      {entry.chosen && <p class="selection-reason">{entry.chosen}</p>}
      <BindingsTable bindings={entry.bindings} />
      {miss ? (
        <MissView entry={entry} miss={miss} onEdit={onEdit} />
      ) : (
        <>
          <ErrorNotice error={entry.message} />
          <div class="message-pair">
            <MessageView title="Request" startLine={`${method} ${target}`} message={entry.request} />
            {response ? (
              <MessageView title="Response" startLine={String(response.status)} message={response} />
            ) : (
              fault && <EmptyState>There was no response: the stub's fault is "{fault}".</EmptyState>
            )}
          </div>
          {file && response && (
            <PatchEditor request={entry} cassette={cassette} status={response.status} response={response} />
          )}
        </>
      )}
    </article>
  );
}

function BindingsTable({ bindings = [] }: Pick<JournalEntry, 'bindings'>): VNode | null {
  if (bindings.length === 0) return null;
  return (
    <table class="differences bindings" aria-label="Generated values">
      <thead>
        <tr>
          <th>Live value</th>
          <th>Recorded value</th>
        </tr>
      </thead>
      <tbody>
        {bindings.map(({ live, recorded }) => (
          <tr>
            <td>
              <code>{live}</code>
            </td>
            <td>
              <code>{recorded}</code>
            </td>
          </tr>
        ))}
      </tbody>
    </table>
  );
}
