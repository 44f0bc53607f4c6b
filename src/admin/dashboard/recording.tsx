import type { VNode } from 'preact';
import { toText } from '../../exchange/json-values.js';
import type { StoredRecording } from '../../store/files/format/types.js';
import type { ExchangeLocation } from '../../store/listing/types.js';
import { type QueryResult, useApiQuery } from './hooks.js';
import { PatchEditor } from './patch.js';
import { toResponseMessage, toRequestMessage, formatRequestLine } from './stored-messages.js';
import { ErrorNotice, MessageView } from './widgets.js';

const MAX_VISIBLE_EXCHANGES = 20;

export const useRecording = (file: string | undefined): QueryResult<StoredRecording> =>
  useApiQuery<StoredRecording>(file && `recordings/${encodeURIComponent(file)}`);

/** Shows the exchanges of one leaf that are stored in `file`. */
export function RecordingView({ file, locations }: { file: string; locations: readonly ExchangeLocation[] }): VNode {
  const { value: recording, error } = useRecording(file);
  const exchanges = locations
    .filter((location) => location.file === file)
    .flatMap(({ index }) => recording?.exchanges[index] ?? []);
  return (
    <article>
      <h2>{file}</h2>
      <ErrorNotice error={error} />
      {exchanges.slice(0, MAX_VISIBLE_EXCHANGES).map((exchange) => (
        <>
          <div class="message-pair">
            <MessageView title="Request" startLine={formatRequestLine(exchange)} message={toRequestMessage(exchange)} />
            <MessageView
              title={exchange.count ? `Response, ${exchange.count} times` : 'Response'}
              startLine={toText(exchange.response.status)}
              message={toResponseMessage(exchange)}
            />
          </div>
          <PatchEditor
            request={exchange.request}
            cassette={recording?.cassette}
            status={exchange.response.status}
            response={toResponseMessage(exchange)}
          />
        </>
      ))}
      {exchanges.length > MAX_VISIBLE_EXCHANGES && (
        <p class="muted">and {exchanges.length - MAX_VISIBLE_EXCHANGES} more in the file</p>
      )}
    </article>
  );
}
