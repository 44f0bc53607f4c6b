import type { ComponentChildren, VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import type { JournalMessage } from '../types.js';
import type { ActionResult } from './hooks.js';
import { formatBody, type Highlight } from './format-body.js';

const MAX_COLLAPSED_LINES = 400;
/** Longer header lists start collapsed, so that the body stays in view. */
const MAX_EXPANDED_HEADERS = 8;
const NO_HIGHLIGHTS: readonly Highlight[] = [];

export const ResultBadge = ({ result }: { result: string }): VNode => <span class={`result ${result}`}>{result}</span>;

export const EmptyState = ({ children }: { children: ComponentChildren }): VNode => (
  <p class="empty-state">{children}</p>
);

/** The element is rendered even when empty, because screen readers only announce changes to an existing live region. */
export const Notice = ({ result, children }: { result?: ActionResult; children?: ComponentChildren }): VNode => (
  <div role="status" class={result && (result.isError ? 'notice notice-error' : 'notice')}>
    {result?.text} {result && !result.isError && children}
  </div>
);

export const ErrorNotice = ({ error }: { error: string | undefined }): VNode => (
  <Notice result={error === undefined ? undefined : { text: error, isError: true }} />
);

function CodeBlock({ text, highlights = NO_HIGHLIGHTS }: { text: string; highlights?: readonly Highlight[] }): VNode {
  const lines = useMemo(() => formatBody(text, highlights), [text, highlights]);
  const [isExpanded, setExpanded] = useState(false);
  const visibleLines = isExpanded ? lines : lines.slice(0, MAX_COLLAPSED_LINES);
  return (
    <div class="code">
      {visibleLines.map(({ depth, prefix, value, suffix, isHighlighted }) => {
        const content = [<span class="field-name">{prefix}</span>, value, <span class="field-name">{suffix}</span>];
        return <div style={{ paddingLeft: `${depth * 2}ch` }}>{isHighlighted ? <mark>{content}</mark> : content}</div>;
      })}
      {!isExpanded && lines.length > MAX_COLLAPSED_LINES && (
        <button onClick={() => setExpanded(true)}>Show all {lines.length} lines</button>
      )}
    </div>
  );
}

interface MessageProps {
  readonly title: string;
  /** The request line, or the status. */
  readonly startLine: string;
  readonly message: JournalMessage;
  readonly highlights?: readonly Highlight[];
}

/** Renders a request or a response: its start line, headers and pretty-printed body. */
export function MessageView({
  title,
  startLine,
  message: { headers, body, omitted, messages },
  highlights = NO_HIGHLIGHTS,
}: MessageProps): VNode {
  const isHighlighted = (selector: string): boolean =>
    highlights.some((highlight) => highlight.selector.toLowerCase() === selector.toLowerCase());
  const renderText = (selector: string, text: string): ComponentChildren =>
    isHighlighted(selector) ? <mark>{text}</mark> : text;
  const [line = '', ...query] = startLine.split(/(?=[?&])/);
  const headerNames = Object.keys(headers);
  const hasRoomForHeaders = headerNames.length <= MAX_EXPANDED_HEADERS || !body;
  const shouldExpandHeaders =
    highlights.length === 0 ? hasRoomForHeaders : headerNames.some((name) => isHighlighted(`header:${name}`));
  return (
    <section class="message" aria-label={title}>
      <h3>{title}</h3>
      <p class="start-line">
        {isHighlighted('method') ? <mark>{line}</mark> : renderText('path', line)}
        {query.map((pair) => renderText(`query:${pair.slice(1).replace(/=.*/, '')}`, pair))}
      </p>
      {headerNames.length > 0 && (
        <details open={shouldExpandHeaders}>
          <summary>{headerNames.length === 1 ? '1 header' : `${headerNames.length} headers`}</summary>
          <div class="code">
            {headerNames.map((name) => (
              <div>
                <span class="field-name">{name}: </span>
                {renderText(`header:${name}`, headers[name] ?? '')}
              </div>
            ))}
          </div>
        </details>
      )}
      {[...(body ? [body] : []), ...(messages ?? [])].map((text) => (
        <CodeBlock text={text} highlights={highlights} />
      ))}
      {omitted !== undefined && (
        <p class="muted">
          The body{omitted >= 0 && `, of ${omitted} bytes,`} is not kept here: it is a stream, binary or large.
        </p>
      )}
    </section>
  );
}

/** Handles ArrowUp, ArrowDown, Home and End in a list or tree. Returns the row index, or `undefined` for other keys. */
export function handleNavigationKey(event: KeyboardEvent, currentIndex: number, rowCount: number): number | undefined {
  const indexByKey: Partial<Record<string, number>> = {
    ArrowDown: currentIndex + 1,
    ArrowUp: currentIndex - 1,
    Home: 0,
    End: rowCount - 1,
  };
  const nextIndex = indexByKey[event.key];
  if (nextIndex === undefined) return undefined;
  event.preventDefault();
  return Math.max(0, Math.min(nextIndex, rowCount - 1));
}
