import type { ComponentChildren, VNode } from 'preact';
import { isJsonObject, toArray, toText, stringifyJson } from '../../exchange/json-values.js';
import type { ServiceInfo } from '../../stubs/public-types.js';
import type { ScenarioInfo, StubInfo } from '../types.js';
import { callApi } from './api.js';
import { type EditHandler, type PlaygroundDraft, DEFAULT_DRAFT } from './draft.js';
import { useAction, useApiQuery } from './hooks.js';
import { EmptyState, ErrorNotice, Notice } from './widgets.js';

const MAX_VISIBLE_ITEMS = 200;
const POLL_INTERVAL_MS = 1000;

interface CardProps<T> {
  readonly title: string;
  /** `undefined` while loading. */
  readonly items: readonly T[] | undefined;
  readonly emptyText: string;
  readonly children: (item: T) => ComponentChildren;
}

function Card<T>({ title, items, emptyText, children }: CardProps<T>): VNode {
  return (
    <section class="card" aria-label={title}>
      <h2>{title}</h2>
      {items?.length === 0 && <EmptyState>{emptyText}</EmptyState>}
      <ul>
        {items?.slice(0, MAX_VISIBLE_ITEMS).map((item) => (
          <li>{children(item)}</li>
        ))}
      </ul>
      {items && items.length > MAX_VISIBLE_ITEMS && <p class="muted">and {items.length - MAX_VISIBLE_ITEMS} more</p>}
    </section>
  );
}

const listTags = ({ tags, reply, replies = [] }: StubInfo): string[] =>
  [tags, ...[reply, ...replies].map((response) => (isJsonObject(response) ? response.tags : undefined))]
    .flatMap(toArray)
    .map(toText);

function createDraftFromStub({ source, cassette, expires, queued, ...stub }: StubInfo): PlaygroundDraft {
  const findLiteral = (selector: string): string | undefined =>
    toArray(stub.when?.[selector]).find((value) => typeof value === 'string');
  const method = (findLiteral('method') ?? 'GET').toUpperCase();
  const path = findLiteral('path') ?? '/';
  return {
    ...DEFAULT_DRAFT,
    stub,
    method,
    target: path.replace(/:\w+|\*+/g, '1'),
    ...(method === 'GET' && { headers: '', body: '' }),
  };
}

/** Lists services and stubs, with controls for scenario states and tags. */
export function ServicesView({ onEdit }: { onEdit: EditHandler }): VNode {
  const services = useApiQuery<ServiceInfo[]>('services');
  const stubs = useApiQuery<StubInfo[]>('stubs');
  const scenarios = useApiQuery<ScenarioInfo[]>('scenarios', { pollIntervalMs: POLL_INTERVAL_MS });
  const tags = useApiQuery<{ tags: string[] }>('tags', { pollIntervalMs: POLL_INTERVAL_MS });
  const [actionResult, runAction] = useAction();
  const sendChange = (method: string, route: string, body?: unknown, cassette?: string): void =>
    runAction(async () => {
      await callApi(method, route, { body, cassette });
      for (const query of [services, stubs, scenarios, tags]) query.reload();
    });
  const activeTags = tags.value?.tags ?? [];
  const onTagChange = (tag: string): void => {
    const otherTags = activeTags.filter((activeTag) => activeTag !== tag);
    sendChange('PUT', 'tags', activeTags.includes(tag) ? otherTags : [...otherTags, tag]);
  };

  return (
    <div class="cards">
      <div class="full-width">
        <ErrorNotice error={services.error} />
        <Notice result={actionResult} />
      </div>
      <div>
        <Card title="Services" items={services.value} emptyText="There is no upstream, no schema and no stub.">
          {({ kind, name, path, operations }) => (
            <>
              <span class="selector">{kind}</span>
              <b>{name}</b>
              <span class="muted">{path}</span>
              <span class="operations">
                {operations.slice(0, MAX_VISIBLE_ITEMS).map((operation) => (
                  <code>{operation}</code>
                ))}
              </span>
            </>
          )}
        </Card>
        <Card title="Scenarios" items={scenarios.value} emptyText="No stub has a scenario.">
          {({ name, state, states, data }) => (
            <>
              <b>{name}</b>
              <select
                aria-label={`The state of ${name}`}
                value={state}
                onChange={(event) =>
                  sendChange('PUT', `scenarios/${encodeURIComponent(name)}`, { state: event.currentTarget.value })
                }
              >
                {states.map((option) => (
                  <option value={option}>{option}</option>
                ))}
              </select>
              {Object.keys(data).length > 0 && <code class="truncate">{stringifyJson(data)}</code>}
            </>
          )}
        </Card>
        <Card
          title="Tags"
          items={stubs.value && [...new Set([...stubs.value.flatMap(listTags), ...activeTags])]}
          emptyText="No stub has a tag."
        >
          {(tag) => (
            <label>
              <input type="checkbox" checked={activeTags.includes(tag)} onChange={() => onTagChange(tag)} /> {tag}
            </label>
          )}
        </Card>
      </div>
      <Card
        title="Stubs, in order of precedence"
        items={stubs.value}
        emptyText="There are none. Try one in the playground."
      >
        {(stub) => (
          <>
            <span class="truncate">
              <b>{stub.title ?? stub.id}</b>{' '}
              <span class="muted">{[stub.source, stub.cassette].filter(Boolean).join(' in ')}</span>
              <br />
              <code>
                {Object.entries(stub.when ?? {})
                  .map(([selector, condition]) => `${selector}: ${toText(condition)}`)
                  .join(', ') || 'any request'}
              </code>
            </span>
            <button aria-label={`Try ${stub.id}`} onClick={() => onEdit(createDraftFromStub(stub))}>
              Try
            </button>
            {stub.source === 'posted' && (
              <button
                aria-label={`Remove ${stub.id}`}
                onClick={() => sendChange('DELETE', `stubs/${encodeURIComponent(stub.id)}`, undefined, stub.cassette)}
              >
                Remove
              </button>
            )}
          </>
        )}
      </Card>
    </div>
  );
}
