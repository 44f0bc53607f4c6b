// Shared by the examples: a temporary working directory, an HTTP client, and an assertion that prints its value.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { inspect, promisify } from 'node:util';

/** Changes to a temporary copy of the example's directory, so that nothing is written beside the original. */
export function enterTemporaryCopy(moduleUrl) {
  const copy = mkdtempSync(join(tmpdir(), 'wsrec-example-'));
  cpSync(fileURLToPath(new URL('.', moduleUrl)), copy, { recursive: true });
  process.chdir(copy);
  process.on('exit', () => {
    process.chdir(tmpdir());
    rmSync(copy, { recursive: true, force: true });
  });
}

/** Prints `behaviour` and `actual`, and asserts that `actual` equals `expected`, or matches it if that is a regex. */
export function checkResult(behaviour, actual, expected) {
  console.log(
    `${behaviour}: ${inspect(actual, { depth: 5, breakLength: Infinity, compact: true, maxStringLength: 100 })}`,
  );
  if (expected instanceof RegExp) assert.match(actual, expected);
  else assert.deepEqual(actual, expected);
}

/**
 * Returns `sendRequest('POST /path', body, headers)`, whose response has `status`, `headers`, `bytes`, `text`, `json`
 * and `durationMs`. A `body` that is a plain object or an array is sent as JSON.
 */
export function createHttpClient(baseUrl) {
  return async (requestLine, body, headers) => {
    const [method, target] = requestLine.split(' ');
    if (body?.constructor === Object || Array.isArray(body)) {
      body = JSON.stringify(body);
      headers = { 'content-type': 'application/json', ...headers };
    }
    const startTime = performance.now();
    const response = await fetch(baseUrl + target, { method, body, headers, redirect: 'manual' });
    const bytes = Buffer.from(await response.arrayBuffer());
    const text = bytes.toString();
    return {
      status: response.status,
      headers: Object.fromEntries(response.headers),
      bytes,
      text,
      json: text && response.headers.get('content-type')?.includes('json') ? JSON.parse(text) : undefined,
      durationMs: performance.now() - startTime,
    };
  };
}

/** Whether `response` took at least `durationMs`, with a 5 ms tolerance because timers round to milliseconds. */
export const hasWaited = (response, durationMs) => response.durationMs > durationMs - 5;

/** Calls `action` `count` times in sequence, and returns the results. */
export async function repeatCall(count, action) {
  const results = [];
  while (results.length < count) results.push(await action());
  return results;
}

/** Returns the first `count` items of `stream`, by default all. */
export async function collectItems(stream, count = Infinity) {
  const items = [];
  for await (const item of stream) if (items.push(item) === count) break;
  return items;
}

/** Starts a mock upstream on loopback, and returns its URL. It doesn't keep the process alive. */
export async function startService(handler) {
  const server = createServer(handler).on('connection', (socket) => socket.unref());
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}

/** Runs the `wsrec` command, and returns its standard output. */
export async function runWsrec(...args) {
  const program = fileURLToPath(new URL('../../bin/wsrec.js', import.meta.url));
  const { stdout } = await promisify(execFile)(process.execPath, [program, ...args]);
  return stdout.trim();
}
