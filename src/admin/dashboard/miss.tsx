import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import { parseJsonValue, toText, stringifyJson } from '../../exchange/json-values.js';
import type { Miss } from '../../matching/miss/report.js';
import { describeSteps, describeViolation } from '../../matching/miss/trace-report.js';
import type { StoredExchange } from '../../store/files/format/types.js';
import type { JournalEntry, StubInfo } from '../types.js';
import { callApi } from './api.js';
import { type EditHandler, type PlaygroundDraft, createDraftFromMiss } from './draft.js';
import { useAction } from './hooks.js';
import { useRecording } from './recording.js';
import { toRequestMessage, formatRequestLine } from './stored-messages.js';
import { EmptyState, ErrorNotice, MessageView, Notice } from './widgets.js';

const MAX_VISIBLE_DIFFERENCES = 50;

/** Selectors that no configuration can exclude from matching. */
const NON_IGNORABLE_SELECTORS = ['cassette', 'origin', 'protocol', 'method', 'operation', 'message', 'prefix'];

const OBSTACLE_ADVICE = {
  taken: 'Every recorded response to this request has been delivered. To run the tests again, reset wsrec first.',
  passthrough:
    'Its host is passed through, so it is never recorded, and SERVE does not contact the upstream. Create a stub, or keep the host live with --direct.',
  verifier:
    "Its code_verifier doesn't match the code_challenge of the login. If the test sends a wrong one on purpose, switch to SERVE_RECORD to record that.",
} satisfies Record<NonNullable<Miss['obstacle']>, string>;

/** Suggests alternatives to ignoring a field, which would make every test match the same recording. */
function Advice({ miss: { obstacle, looksGenerated, changedWrite } }: { miss: Miss }): VNode | null {
  if (!obstacle && !looksGenerated && !changedWrite) return null;
  return (
    <p class="notice advice" role="note">
      {obstacle && OBSTACLE_ADVICE[obstacle]}
      {changedWrite && 'This is a write, and the request changed: fix the client, or record it again. '}
      {looksGenerated && (
        <>
          A value below looks like one that the tests generate in each run. To have wsrec learn such values, run them
          once with <code>wsrec serve --learn</code>. Ignore a field only if it doesn't affect the response.
        </>
      )}
    </p>
  );
}

const FieldValue = ({ text }: { text: string | undefined }): VNode =>
  text === undefined ? <span class="muted">absent</span> : <code>{text}</code>;

/** A file can contain several leaves. Returns the exchange that contains the most of the miss's recorded values. */
function findNearestExchange(exchanges: readonly StoredExchange[], { differences }: Miss): StoredExchange | undefined {
  const scores = exchanges.map((exchange) => {
    const text = `${exchange.request.target} ${stringifyJson(toRequestMessage(exchange))}`;
    return differences.filter(({ recorded = '' }) => text.includes(toText(parseJsonValue(recorded)))).length;
  });
  return exchanges[scores.indexOf(Math.max(...scores))];
}

/** Shows a missed request side by side with its nearest recording. */
export function MissView({ entry, miss, onEdit }: { entry: JournalEntry; miss: Miss; onEdit: EditHandler }): VNode {
  const { nearest, differences, stub } = miss;
  const { value: recording, error } = useRecording(nearest);
  const exchange = recording && findNearestExchange(recording.exchanges, miss);
  // A stub for another path is irrelevant if a recording of this path exists.
  const isStubUnrelated =
    stub?.selector === 'path' && !!nearest && !differences.some(({ selector }) => selector === 'path');
  const [actionResult, runAction] = useAction();
  const [createdDraft, setCreatedDraft] = useState<PlaygroundDraft>();
  const [sentHighlights, recordedHighlights] = useMemo(
    () =>
      (['sent', 'recorded'] as const).map((side) =>
        differences.map((difference) => ({ selector: difference.selector, value: difference[side] })),
      ),
    [differences],
  );

  const submitIgnore = (selector: string): void =>
    runAction(async () => {
      setCreatedDraft(undefined);
      const { file } = await callApi<{ file: string }>('POST', 'ignore', { body: { request: entry.id, selector } });
      return `${selector} is now ignored in matching. The rule is saved in ${file}.`;
    });
  const createStub = (): void =>
    runAction(async () => {
      const draft = createDraftFromMiss(entry, exchange);
      const { id } = await callApi<StubInfo>('POST', 'stubs', { body: draft.stub, cassette: entry.cassette });
      setCreatedDraft({ ...draft, stub: { id, ...draft.stub } });
      return `The stub ${id} now responds to this request, until the next reset.`;
    });

  return (
    <>
      <Advice miss={miss} />
      {miss.trace && (
        <pre aria-label="Recorded steps">
          {[...describeViolation(miss.trace), ...describeSteps(miss.trace)].join('\n')}
        </pre>
      )}
      {differences.length > 0 && (
        <table class="differences" aria-label="Fields that differ">
          <thead>
            <tr>
              <th>Field</th>
              <th>Sent</th>
              <th colSpan={2}>Recorded</th>
            </tr>
          </thead>
          <tbody>
            {differences.slice(0, MAX_VISIBLE_DIFFERENCES).map(({ selector, sent, recorded }) => (
              <tr>
                <th scope="row">
                  <code>{selector}</code>
                </th>
                <td>
                  <FieldValue text={sent} />
                </td>
                <td>
                  <FieldValue text={recorded} />
                </td>
                <td>
                  {!NON_IGNORABLE_SELECTORS.includes(selector) && !miss.merges && (
                    <button aria-label={`Ignore ${selector}`} onClick={() => submitIgnore(selector)}>
                      Ignore
                    </button>
                  )}
                </td>
              </tr>
            ))}
          </tbody>
        </table>
      )}
      {miss.merges && (
        <p class="muted">
          Ignoring this would merge <code>{miss.merges[0]}</code> and <code>{miss.merges[1]}</code>, whose responses
          differ.
        </p>
      )}
      {stub && !isStubUnrelated && (
        <p>
          The nearest stub is <code>{stub.id}</code> ({stub.source}).{' '}
          {stub.reason ? (
            `It matches, but ${stub.reason}.`
          ) : (
            <>
              It expects <code>{stub.selector}</code> to be <code>{stub.expected}</code>, and got{' '}
              <FieldValue text={stub.sent} />.
            </>
          )}
        </p>
      )}
      <p class="actions">
        <button class="primary" disabled={!!nearest && !recording && !error} onClick={createStub}>
          Create a stub
        </button>
      </p>
      <Notice result={actionResult}>
        {createdDraft && <button onClick={() => onEdit(createdDraft)}>Edit it in the playground</button>}
      </Notice>
      <ErrorNotice error={error} />
      <div class="message-pair">
        <MessageView
          title="Sent"
          startLine={`${entry.method} ${entry.target}`}
          message={entry.request}
          highlights={sentHighlights}
        />
        {exchange ? (
          <MessageView
            title="Nearest recording"
            startLine={formatRequestLine(exchange)}
            message={toRequestMessage(exchange)}
            highlights={recordedHighlights}
          />
        ) : (
          !nearest && miss.obstacle !== 'taken' && <EmptyState>There is no similar recording.</EmptyState>
        )}
      </div>
    </>
  );
}
