import { isWord } from './words.js';

/** The limits at which `isRandomRun` considers a run random. Reaching any one of them suffices. */
export interface RandomRunThresholds {
  /** The minimum length of a run that has only digits. */
  readonly minNumberLength: number;
  /** The minimum number of switches between digits and letters, after the first digit: 1 in `ab3c`, 2 in `ab3c4`. */
  readonly minAlternations: number;
  /** The minimum length of a run to which `minAlternations` applies. */
  readonly minAlternatingLength: number;
  /** Returns the maximum number of camel-case words and numbers in a name of `length` characters. */
  readonly getMaxSegments: (length: number) => number;
  /** Whether a run is also random if it has few vowels or an unpronounceable segment. */
  readonly checksPronunciation: boolean;
}

const SINGLE_WORD = /^[A-Za-z][a-z]{0,10}\d?$/;
const HEX = /^(?:[\da-f]{8,}|[\dA-F]{8,})$/;
const SEGMENTS = /[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+/g;

/** Whether an alphanumeric run looks machine-generated: `x7Kq2mP9`, but not `myProject2024`. */
export function isRandomRun(run: string, thresholds: RandomRunThresholds): boolean {
  if (/^\d+$/.test(run)) return run.length >= thresholds.minNumberLength;
  if (SINGLE_WORD.test(run)) return false;
  if (HEX.test(run)) return true;
  if (run.length >= thresholds.minAlternatingLength && hasAlternations(run, thresholds.minAlternations)) return true;
  const segments = run.match(SEGMENTS) ?? [];
  if (segments.length > thresholds.getMaxSegments(run.length)) return true;
  return thresholds.checksPronunciation && !isPronounceable(segments);
}

const isDigitCode = (code: number): boolean => code >= 0x30 && code <= 0x39;

function hasAlternations(run: string, minCount: number): boolean {
  const firstDigitIndex = run.search(/\d/);
  if (firstDigitIndex < 0) return false;
  let count = 0;
  for (let i = firstDigitIndex + 1; i < run.length && count < minCount; i++)
    if (isDigitCode(run.charCodeAt(i)) !== isDigitCode(run.charCodeAt(i - 1))) count++;
  return count >= minCount;
}

function isPronounceable(segments: readonly string[]): boolean {
  const words = segments.filter((segment) => !isDigitCode(segment.charCodeAt(0)));
  const letters = words.join('');
  const vowels = letters.replace(/[^aeiouy]/gi, '');
  const hasFewVowels = letters.length > 5 && vowels.length < letters.length / 4;
  return !hasFewVowels && words.every(isWord);
}
