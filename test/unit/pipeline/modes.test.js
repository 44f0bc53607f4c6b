import { expect, test } from 'vitest';
import { MODES, getChain, parseMode } from '../../../src/pipeline/modes.js';

const toPolicy = ({ stubs, replays, forwards, saves }) => ({ stubs, replays, forwards, saves });

test.each([
  ['RECORD', true, false, true, 'new'],
  ['OVERRIDE', true, false, true, 'always'],
  ['SERVE', true, true, false, 'never'],
  ['TRANSPARENT', false, false, true, 'never'],
  ['SERVE_TRANSPARENT', true, true, true, 'never'],
  ['SERVE_RECORD', true, true, true, 'new'],
])('%s has the policy stubs: %s, replays: %s, forwards: %s, saves: %s', (mode, stubs, replays, forwards, saves) => {
  expect(toPolicy(getChain(mode))).toEqual({ stubs, replays, forwards, saves });
  expect(getChain(mode, {})).toEqual(getChain(mode));
});

test("ignores an operation's settings in SERVE mode", () => {
  for (const mode of Object.keys(MODES)) expect(getChain('SERVE', { mode, live: true })).toEqual(MODES.SERVE);
});

test("prefers an operation's mode to the global one", () => {
  expect(getChain('RECORD', { mode: 'SERVE' })).toEqual(MODES.SERVE);
  expect(getChain('SERVE_RECORD', { mode: 'TRANSPARENT', live: true })).toEqual(MODES.TRANSPARENT);
});

test('replays a live operation only in a mode that does not forward', () => {
  expect(toPolicy(getChain('SERVE_RECORD', { live: true }))).toEqual({
    ...toPolicy(MODES.SERVE_RECORD),
    replays: false,
  });
  expect(getChain('RECORD', { mode: 'SERVE', live: true }).replays).toBe(true);
});

test("keeps stubs disabled in TRANSPARENT mode, whatever the operation's mode", () => {
  expect(toPolicy(getChain('TRANSPARENT', { mode: 'RECORD' }))).toEqual({ ...toPolicy(MODES.RECORD), stubs: false });
});

test.each(['serve-record', 'SERVE_RECORD', ' Serve-Record\n'])('parses %j as a mode', (text) => {
  expect(parseMode(text)).toBe('SERVE_RECORD');
});

test.each(['', 'constructor', 'serve record'])('rejects %j as a mode', (text) => {
  expect(() => parseMode(text)).toThrow(`"${text}" is not a mode`);
});

test('suggests a correction for a misspelled mode', () => {
  expect(() => parseMode('recrod')).toThrow(/record/);
});
