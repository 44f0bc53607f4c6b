import { validateBaseKeys, validateExtendedKeys, validateTraceKeys } from '../files/format/schema.js';
import type { Validator } from '../files/format/validators.js';

/** Validates `value` by the rules of the format `version`. `renameReservedKeys` handles format 1's other keys. */
export const validateRecording = (value: unknown, version: number): ReturnType<Validator> =>
  validateBaseKeys(value) ??
  (version >= 2 ? validateExtendedKeys(value) : undefined) ??
  (version >= 3 ? validateTraceKeys(value) : undefined);
