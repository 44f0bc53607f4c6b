import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { LineReader } from '../../../../src/recording/capture/line-reader.js';
import { DEFAULT_LIMITS } from '../../../../src/exchange/limits.js';
import { createResponse } from '../../messages.js';

async function readLines(chunks, coding) {
  const texts = [];
  const response = createResponse('', coding && { headers: { 'content-encoding': coding }, encoded: true });
  const reader = new LineReader(response, DEFAULT_LIMITS, (lines) => texts.push(lines.bytes.toString()));
  for (const chunk of chunks) await reader.write(Buffer.from(chunk));
  reader.close();
  return texts;
}

test('buffers a line until it is complete', async () => {
  expect(await readLines(['on', 'e\ntw', 'o\nthree\nfo'])).toEqual(['one\n', 'two\nthree\n']);
});

test('decompresses incrementally', async () => {
  const bytes = gzipSync('one\ntwo\n');
  expect((await readLines([bytes.subarray(0, 14), bytes.subarray(14)], 'gzip')).join('')).toBe('one\ntwo\n');
});

test('does not hang on invalid compressed data', async () => {
  expect(await readLines(['not gzip\n', 'nor this\n'], 'gzip')).toEqual([]);
});
