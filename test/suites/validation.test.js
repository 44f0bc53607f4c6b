import { expect, test } from 'vitest';
import { Project } from '../support/project.js';
import { getValidationErrors } from '../support/stubs.js';

test.for([
  ['generated', 'quiet: true\ngenerated: 5', 2],
  ['generated', 'generated:\n  - $.name\n  - $.order[', 3],
  ['generated', 'operations:\n  PUT /v:\n    generated: [nowhere:name]', 3],
  ['writes', 'operations:\n  PUT /v:\n    writes: sometimes', 3],
  ['clock', 'quiet: true\nclock: tomorrow', 2],
])('rejects a malformed `%s` in wsrec.yaml with its line number: %j', async ([, config, line]) => {
  const output = await getValidationErrors(config);
  expect(output).toContain(`wsrec.yaml:${line}:`);
  expect(output).not.toMatch(/it ended with|unknown key/i);
});

test('rejects a malformed --clock and lists the valid values', async () => {
  const { status, stderr } = await new Project().run([
    'serve',
    '--clock',
    'tomorrow',
    '--',
    process.execPath,
    '-e',
    '',
  ]);
  expect(status).toBe(2);
  for (const value of ['expiries', 'now', 'recorded']) expect(stderr).toContain(value);
});

test('reports a malformed `generated` or `follows` in a recording with its line number, and serves the other files', async () => {
  const createRecording = (target, { file, exchange, event }) => ({
    wsrec: 2,
    ...file,
    exchanges: [
      {
        ...exchange,
        request: { method: 'GET', target },
        response: { status: 200, body: { events: [{ at: 0, text: 'fine', ...event }] } },
      },
    ],
  });
  // Each entry has the invalid key, the fields for `createRecording`, and text that identifies the invalid line.
  const INVALID_RECORDINGS = {
    'no-list': ['generated', { file: { generated: 'db-4f9a1c07' } }, '"generated"'],
    'no-text': ['generated', { file: { generated: ['db-4f9a1c07', { a: 1 }] } }, '    {'],
    empty: ['generated', { file: { generated: ['db-4f9a1c07', ''] } }, '""'],
    number: ['follows', { exchange: { follows: 7 } }, '"follows"'],
    'null-cause': ['follows', { exchange: { follows: [null] } }, 'null\n'],
    pushed: ['follows', { event: { follows: 7 } }, '"follows"'],
  };
  const project = new Project();
  project.write('recordings/good.json', createRecording('/good', {}));
  for (const [name, [, parts]] of Object.entries(INVALID_RECORDINGS))
    project.write(`recordings/${name}.json`, JSON.stringify(createRecording(`/${name}`, parts), null, 2));

  const wsrec = await project.serve();
  expect(await wsrec.text('/good')).toBe('fine');
  const { stderr } = await wsrec.stop();
  for (const [name, [key, , marker]] of Object.entries(INVALID_RECORDINGS)) {
    const line = project.read(`recordings/${name}.json`).split(marker)[0].split('\n').length;
    expect.soft(stderr).toMatch(new RegExp(`${name}\\.json:${line}\\b.*${key}`));
  }
});
