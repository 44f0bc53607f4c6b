import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import { stringifyJson } from '../../exchange/json-values.js';
import type { JournalMessage, StubInfo } from '../types.js';
import { callApi } from './api.js';
import { createConditions, type RequestLine } from './draft.js';
import { useAction } from './hooks.js';
import { type FieldEdits, listResponseFields, createPatch, STATUS_SELECTOR } from './response-fields.js';
import { Notice } from './widgets.js';

const MAX_ROWS = 200;

interface PatchProps {
  readonly request: RequestLine;
  readonly cassette: string | undefined;
  readonly status: number;
  readonly response: JournalMessage;
}

export function PatchEditor(props: PatchProps): VNode {
  const [isOpen, setOpen] = useState(false);
  return (
    <details class="patch" onToggle={({ currentTarget }) => setOpen(currentTarget.open)}>
      <summary>Change this response with a patch</summary>
      {isOpen && <PatchForm {...props} />}
    </details>
  );
}

function PatchForm({ request, cassette, status, response }: PatchProps): VNode {
  const fields = useMemo(() => listResponseFields(status, response), [status, response.body]);
  const [edits, setEdits] = useState<FieldEdits>({});
  const [search, setSearch] = useState('');
  const [stubId, setStubId] = useState<string>();
  const [actionResult, runAction] = useAction();
  const updateField = (selector: string, text: string | null): void =>
    setEdits((previous) => ({ ...previous, [selector]: text }));

  const visibleFields = fields.filter(({ selector }) => selector.includes(search));
  const patch = createPatch(fields, edits);
  const stub = { when: createConditions(request), patch };
  const applyPatch = (): void =>
    runAction(async () => {
      // Patches accumulate, so a second submission replaces the first stub instead of adding another.
      const route = stubId === undefined ? 'stubs' : `stubs/${encodeURIComponent(stubId)}`;
      const { id } = await callApi<StubInfo>(stubId === undefined ? 'POST' : 'PUT', route, { body: stub, cassette });
      setStubId(id);
      return `The stub ${id} now patches this response, until the next reset.`;
    });
  const copyPatch = (): void =>
    runAction(async () => {
      await navigator.clipboard.writeText(`- ${stringifyJson(stub)}\n`);
      return 'Copied. Paste it under "stubs" in wsrec.yaml.';
    });

  return (
    <>
      {fields.length > MAX_ROWS && (
        <input
          type="search"
          aria-label="Find a field"
          placeholder={`Find among ${fields.length} fields`}
          onInput={({ currentTarget }) => setSearch(currentTarget.value)}
        />
      )}
      <table class="differences" aria-label="Fields of the response">
        <tbody>
          {visibleFields.slice(0, MAX_ROWS).map(({ selector, text }) => (
            <tr key={selector}>
              <th scope="row">
                <code>{selector}</code>
              </th>
              <td>
                <input
                  aria-label={selector}
                  value={edits[selector] ?? text}
                  disabled={edits[selector] === null}
                  onInput={({ currentTarget }) => updateField(selector, currentTarget.value)}
                />
              </td>
              <td>
                {selector !== STATUS_SELECTOR && (
                  <label>
                    <input
                      type="checkbox"
                      aria-label={`Remove ${selector}`}
                      checked={edits[selector] === null}
                      onChange={({ currentTarget }) => updateField(selector, currentTarget.checked ? null : text)}
                    />{' '}
                    Remove
                  </label>
                )}
              </td>
            </tr>
          ))}
        </tbody>
      </table>
      {patch && (
        <>
          <pre class="code" role="region" aria-label="The patch">
            {stringifyJson(stub, 2)}
          </pre>
          <p class="actions">
            <button class="primary" onClick={applyPatch}>
              Apply the patch
            </button>
            <button onClick={copyPatch}>Copy it</button>
          </p>
        </>
      )}
      <Notice result={actionResult} />
    </>
  );
}
