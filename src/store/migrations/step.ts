import type { Body } from '../../exchange/body.js';
import type { Limits } from '../../exchange/limits.js';
import type { Matcher } from '../../matching/matcher.js';
import type { BodyFiles } from '../files/body-files.js';
import { toInlineBody } from '../files/format/stored-body.js';
import type { StoredEvent, StoredExchange, StoredRecording } from '../files/format/types.js';
import type { GrpcSchemas } from './grpc-schemas.js';

export interface MigrationContext {
  /** The body files of the recording, which a step may only read. */
  readonly files: BodyFiles;
  readonly limits: Limits;
  readonly matcher: Matcher;
  readonly schemas: GrpcSchemas;
}

/** Returns a converted copy of `recording`, whose `wsrec` is still the file's version. It must be idempotent. */
export type MigrationStep = (recording: StoredRecording, context: MigrationContext) => StoredRecording;

type ExchangeStep = (exchange: StoredExchange, recording: StoredRecording, context: MigrationContext) => StoredExchange;

/** Returns a step that applies `convert` to each exchange. */
export const mapExchanges =
  (convert: ExchangeStep): MigrationStep =>
  (recording, context) => ({
    ...recording,
    exchanges: recording.exchanges.map((exchange) => convert(exchange, recording, context)),
  });

/** Returns `event` with `body` as its content. */
export function replaceEventBody(event: StoredEvent, body: Body): StoredEvent {
  const { json, indent, newline, text, charset, base64, file, ...metadata } = event;
  return { ...metadata, ...toInlineBody(body) };
}
