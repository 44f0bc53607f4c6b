import { FORMAT_VERSION, type StoredExchange, type StoredRecording } from '../files/format/types.js';
import type { Tolerance } from '../files/entry.js';
import { convertGrpcMessages } from './grpc-messages.js';
import { convertPlaceholders } from './placeholders.js';
import { renameReservedKeys, renameTraceKeys } from './reserved-keys.js';
import { addStartTimes } from './start-times.js';
import { mapExchanges, type MigrationContext, type MigrationStep } from './step.js';
import { addWriteId } from './write-ids.js';

/** The steps in order. Each applies to the files whose version is at most `maxVersion`. */
const STEPS: readonly { readonly maxVersion: number; readonly convert: MigrationStep }[] = [
  { maxVersion: 1, convert: renameReservedKeys },
  { maxVersion: 2, convert: renameTraceKeys },
  { maxVersion: 2, convert: addStartTimes },
  // Format 2 files refer to a format 1 write by the hash of its request as stored, so no request changes before this.
  { maxVersion: 1, convert: mapExchanges(addWriteId) },
  // A release that rewrote a format 1 file labelled it as format 2, and left its messages unconverted.
  { maxVersion: 2, convert: mapExchanges(convertGrpcMessages) },
  { maxVersion: 1, convert: mapExchanges(convertPlaceholders) },
];

export interface MigratedRecording {
  readonly recording: StoredRecording;
  /** The tolerance of each exchange, by index. */
  readonly tolerances?: readonly Tolerance[];
}

/** Converts a validated recording to the current format, in memory. `original` is not modified. */
export function migrateRecording(original: StoredRecording, context: MigrationContext): MigratedRecording {
  let recording = original;
  for (const { maxVersion, convert } of STEPS)
    if (original.wsrec <= maxVersion) recording = convert(recording, context);
  return {
    recording: { ...recording, wsrec: FORMAT_VERSION },
    tolerances: original.wsrec < 2 ? recording.exchanges.map(getFormat1Tolerance) : undefined,
  };
}

/**
 * Format 1 stored consecutive equal responses as one exchange with a `count`, whatever the service headers and unkeyed
 * values of their requests were. It also listed no generated values.
 */
const getFormat1Tolerance = ({ count = 1 }: StoredExchange): Tolerance => (count > 1 ? 'any' : 'generated');
