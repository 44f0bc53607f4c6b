import { once } from 'node:events';
import { chmodSync, readFileSync, symlinkSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import dynalite from 'dynalite';
import { expect, onTestFinished, test } from 'vitest';
import { startQuoteService } from '../../examples/quote-service.js';
import { startStoreService } from '../../examples/store-service.js';
import { PYTHON, withPytest } from '../runners/support.js';
import { BIN, launchProcess, Project, ROOT } from '../support/project.js';
import { startUpstream } from '../support/upstream.js';

const readPage = (name) => readFileSync(join(ROOT, 'docs', name), 'utf8');
const readRecipe = (title) =>
  readPage('how-to/recipes.md')
    .split(/^## /m)
    .find((section) => section.startsWith(title));
const SECRET = `t${crypto.randomUUID()}`;
const SECRET_NAMES = ['API_TOKEN', 'OPENAI_API_KEY', 'QUOTES_PASSWORD', 'AWS_SECRET_ACCESS_KEY'];

/**
 * Executes the code blocks of `page` in an empty project: runs `sh` blocks, expects the lines of `text` blocks in the
 * last output, and writes other blocks to files. The URL of `service` replaces the page's https URLs.
 */
async function runPage(page, service, extraEnv) {
  onTestFinished(service.close);
  const project = new Project();
  project.write('package.json', {});
  project.commit();
  symlinkSync(join(ROOT, 'node_modules'), project.path('node_modules'));
  for (const [name, script] of [
    ['npx', `shift; exec '${process.execPath}' '${BIN}' "$@"`],
    ['python3', `exec '${PYTHON}' "$@"`],
  ]) {
    project.write(`bin/${name}`, `#!/bin/sh\n${script}\n`);
    chmodSync(project.path(`bin/${name}`), 0o755);
  }
  const env = {
    PATH: project.path('bin') + delimiter + process.env.PATH,
    ...Object.fromEntries(SECRET_NAMES.map((name) => [name, SECRET])),
    ...Object.fromEntries(
      ['AUTHOR', 'COMMITTER'].flatMap((role) => ['NAME', 'EMAIL'].map((field) => [`GIT_${role}_${field}`, 'test'])),
    ),
    ...extraEnv,
  };

  let output;
  for (const [, language, block] of page.matchAll(/```(\w+)\n(.*?)```/gs)) {
    const text = block.replaceAll(/https:\/\/[\w.]+/g, service.url);
    if (language === 'text') for (const line of text.trim().split('\n')) expect(output).toContain(line);
    else if (language !== 'sh') project.write(/\S+\.\w+/.exec(text)[0], text);
    else {
      const { status, stdout, stderr } = await launchProcess(['sh', '-ec', text], { cwd: project.dir, env }).exited;
      output = stdout + stderr;
      expect(status, output).toBe(0);
    }
  }
  expect(project.files()).not.toEqual([]);
  expect(project.findFilesContaining(SECRET)).toEqual([]);
}

test('runs the guide', async () => runPage(readPage('guide.md'), await startStoreService()));

test('runs the AWS recipe', async () => {
  const server = dynalite({ createTableMs: 0 });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  const env = { AWS_ENDPOINT_URL: url, AWS_ACCESS_KEY_ID: 'test', AWS_EC2_METADATA_DISABLED: 'true' };
  await runPage(readRecipe('AWS'), { url, close: () => new Promise((resolve) => server.close(resolve)) }, env);
});

test('runs the recipe for an OpenAI-style API', async () => {
  const upstream = await startUpstream((_, response) => {
    response.setHeader('Content-Type', 'text/event-stream');
    return 'data: {"choices":[{"delta":{"content":"Hello."}}]}\n\ndata: [DONE]\n\n';
  });
  await runPage(readRecipe('An OpenAI'), upstream);
});

test('runs the SOAP recipe', async () => runPage(readRecipe('SOAP'), await startQuoteService()));

withPytest('runs the pytest recipe', async () => runPage(readRecipe('pytest'), await startQuoteService()));
