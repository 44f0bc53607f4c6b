import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { launchProcess, Project, ROOT } from '../support/project.js';

const readFile = (name) => readFileSync(join(ROOT, name), 'utf8');
const MANUAL_PAGES = readdirSync(join(ROOT, 'docs'), { recursive: true })
  .filter((name) => name.endsWith('.md'))
  .map((name) => `docs/${name}`);
const examples = [...readFile('README.md').matchAll(/```sh\n(.*)\n```\n\n```text\n([^`]*)\n```/g)].map((match) =>
  match.slice(1),
);
const maskDurations = (text) => text.replace(/\d+ ms/g, 'some ms').trim();

test('the README shows the output of two commands', () => {
  expect(examples).toHaveLength(2);
});

test.for(examples)('%s prints the output that the README shows', async ([command, output]) => {
  // The dependencies are already installed, since this test is running.
  const script = command.replace('npm ci && ', '');
  const { status, stdout } = await launchProcess(['sh', '-c', script], {
    cwd: ROOT,
    // npx would run `prepare`, which deletes dist/ while other tests use it.
    env: { npm_config_loglevel: 'silent', npm_config_ignore_scripts: 'true' },
  }).exited;
  expect([status, maskDurations(stdout)]).toEqual([0, maskDurations(output)]);
});

test("the README's stub responds", async () => {
  const project = new Project(/```yaml\n([^`]*)```/.exec(readFile('README.md'))[1]);
  const order = `curl -s $WSREC_URL/orders -H content-type:application/json -d '{"symbol":"IBM","quantity":2000}'`;
  expect(await project.run(['serve', '--', 'sh', '-c', order])).toMatchObject({
    status: 0,
    stdout: '{"error":"Too many of IBM"}',
  });
});

const configExamples = MANUAL_PAGES.flatMap((page) =>
  [...readFile(page).matchAll(/```yaml\n([^`]*)```/g)].map(([, config], index) => ({
    page,
    number: index + 1,
    config,
  })),
);

test('the manual has examples of wsrec.yaml', () => {
  expect(configExamples.length).toBeGreaterThan(1);
});

test.for(configExamples)('wsrec.yaml example $number in $page is valid', async ({ config }) => {
  const project = new Project(config);
  project.write('people.csv', 'name\nAnn');
  project.write('package.json', '{ "type": "module" }');
  project.write('wsrec.hooks.js', /```js\n([^`]*)```/.exec(readFile('docs/how-to/hooks.md'))[1]);
  for (const file of ['soap/weather.wsdl', 'grpc/library.proto', 'graphql/schema.graphql', 'openapi/library.yaml'])
    project.write(basename(file), readFile(`assets/templates/${file}`));
  const { status, stderr } = await project.run(['serve', '--', process.execPath, '-e', '']);
  expect(status, stderr).toBe(0);
});

test('the first admin API example runs as written', async () => {
  const [, script] = /```sh\n([^`]*)```/.exec(readFile('docs/reference/admin.md'));
  const { status, stdout, stderr } = await new Project().run(['serve', '--', 'sh', '-ec', script]);
  expect([status, stderr]).toEqual([0, expect.stringContaining('2 requests: 2 stubbed')]);
  expect(stdout).toMatch(/\{"paid":true\}\[\{.*"status":503.*"body":"amount=5".*"status":200/);
});

test('the README lists every page', () => {
  const listedPages = readFile('README.md').match(/(?<=^\| \[.*\]\()docs\/[\w/-]+\.md/gm);
  expect(listedPages.sort()).toEqual(MANUAL_PAGES.toSorted());
});

test('every link in the docs resolves to a file and an anchor', () => {
  const pages = ['README.md', 'CHANGELOG.md', 'CONTRIBUTING.md', 'examples/stubs/README.md', ...MANUAL_PAGES];
  for (const page of pages) {
    for (const [link, file, anchor] of readFile(page).matchAll(/\]\((?!https:)([^)#]*)#?([^)]*)\)/g)) {
      const target = file ? join(dirname(page), file) : page;
      expect.soft(existsSync(join(ROOT, target)), `${page}: ${link}`).toBe(true);
      const anchors =
        anchor &&
        readFile(target)
          .match(/(?<=^#+ ).*/gm)
          .map((text) =>
            text
              .toLowerCase()
              .replace(/[^\w -]/g, '')
              .replaceAll(' ', '-'),
          );
      if (anchor) expect.soft(anchors, `${page}: ${link}`).toContain(anchor);
    }
  }
});

test('every page of the manual has an example before its first section', () => {
  for (const page of MANUAL_PAGES) expect.soft(readFile(page).split(/^## /m)[0], page).toContain('```');
});

test('every page that the source code names exists', () => {
  const paths = readdirSync(join(ROOT, 'src'), { recursive: true })
    .filter((name) => /\.(tsx?|py)$/.test(name))
    .flatMap((name) => readFile(`src/${name}`).match(/\bdocs\/[\w/-]+\.md/g) ?? []);
  expect(paths).not.toEqual([]);
  for (const path of paths) expect.soft(MANUAL_PAGES).toContain(path);
});
