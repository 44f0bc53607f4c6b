import { expect, test } from 'vitest';
import { createReplacementRewrite, createReplacements } from '../../../../src/exchange/editing/replace.js';
import { rewriteResponse } from '../../../../src/exchange/editing/rewrite.js';
import { createBody, createResponse } from '../../messages.js';

function rewriteBodies(bodies, replacements) {
  const response = createResponse('', { streamed: true, parts: bodies.map((body) => ({ body, at: 0 })) });
  const rewrite = createReplacementRewrite(createReplacements(new Map(Object.entries(replacements))));
  return rewriteResponse(response, [rewrite]).parts.map(({ body }) => body);
}

function rewriteEvents(events, replacements) {
  const bodies = events.map((event) => createBody(event));
  return rewriteBodies(bodies, replacements).map((body) => JSON.parse(body.text.value));
}

function rewriteDeltas(texts, replacements) {
  const events = texts.map((text) => ({ text }));
  return rewriteEvents(events, replacements).map(({ text }) => text);
}

test.for([
  ['of equal length', ['Hi Al', 'ice!'], { Alice: 'Carol' }, ['Hi Ca', 'rol!']],
  ['that is longer', ['Al', 'ice', ' Alice'], { Alice: 'Alexandria' }, ['Alex', 'andria', ' Alexandria']],
  ['that is shorter', ['A', 'l', 'ic', 'e', '.'], { Alice: 'Bo' }, ['', 'B', 'o', '', '.']],
  ['that needs escaping', ['Al', 'ice'], { Alice: 'A"\n\\e' }, ['A"', '\n\\e']],
  ['with a surrogate pair', ['Al', 'ice'], { Alice: 'A😀ce' }, ['A😀', 'ce']],
  ['that is itself replaced', ['Al', 'ice ', 'Carol'], { Alice: 'Carol', Carol: 'Alice' }, ['Ca', 'rol ', 'Alice']],
  [
    'whose delta equals another value',
    ['id-', '4242', '17x'],
    { 'id-424217x': 'id-999999y', 4242: '1' },
    ['id-', '9999', '99y'],
  ],
])('splits a replacement %s over the same events', ([, deltas, replacements, expected]) => {
  expect(rewriteDeltas(deltas, replacements)).toEqual(expected);
});

test('joins interleaved deltas by their index, and replaces values in other fields', () => {
  const createEvents = (user, texts) => texts.map((text, i) => ({ user, index: i % 2, delta: { text } }));
  expect(rewriteEvents(createEvents('Alice', ['Al', 'Da', 'ice', 've']), { Alice: 'Carol', Dave: 'Erin' })).toEqual(
    createEvents('Carol', ['Ca', 'Er', 'rol', 'in']),
  );
});

test('joins the events of one part, and preserves every other byte', () => {
  const createStream = (first, second) =>
    `event: delta\ndata: { "text": "${first}" }\n\n: ping\n\ndata: {"text":"${second}"}\n\ndata: [DONE]\n\n`;
  const [body] = rewriteBodies([createBody(createStream('Al', 'ice'), 'text/event-stream')], { Alice: 'Carol' });
  expect(body.text.value).toBe(createStream('Ca', 'rol'));
});

test('joins the chunks of plain text', () => {
  const bodies = rewriteBodies([createBody('Hi Al'), createBody('ice')], { Alice: 'Carol' });
  expect(bodies.map((body) => body.text.value)).toEqual(['Hi Ca', 'rol']);
});

test('does not join different fields, or short ids', () => {
  const events = [
    { first: 'Al', id: '1' },
    { second: 'ice', id: '2' },
  ];
  expect(rewriteEvents(events, { Alice: 'Carol', 12: '34' })).toEqual(events);
});

test('encodes the base64 value of each event separately', () => {
  expect(
    rewriteDeltas([btoa('key user-12345'.padEnd(18)), btoa('another value')], { 'user-12345': 'user-1234567' }),
  ).toEqual([btoa('key user-1234567'.padEnd(20)), btoa('another value')]);
});
