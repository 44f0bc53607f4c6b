import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Directory, METADATA_DIRECTORY } from './directory.js';
import type { Entry } from './entry.js';

/** Contains the end of the last learning run, in epoch milliseconds. */
const MARKER_FILE = `${METADATA_DIRECTORY}/learned`;

export function saveLearningMarker(directory: Directory): void {
  try {
    directory.ensureMetadataDirectory();
    directory.write(MARKER_FILE, [String(Date.now())]);
  } catch {
    // The marker only suppresses a hint, so a read-only directory is no error.
  }
}

/** Whether a learning run has read `entry`: its file lists generated values, or it is older than the marker. */
export function isLearned(entry: Entry, directory: Directory): boolean {
  return !!entry.generated?.length || Date.parse(entry.recorded) <= readLearningTime(directory);
}

function readLearningTime(directory: Directory): number {
  try {
    return Number(readFileSync(join(directory.root, MARKER_FILE), 'utf8'));
  } catch {
    return -Infinity;
  }
}
