import { randomBytes, randomUUID } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { Project } from '../support/project.js';
import { readContents, recordTraffic, replayTraffic } from '../support/runs.js';
import { startUpstream } from '../support/upstream.js';

const recordWithOverride = (project, upstream, action) =>
  recordTraffic(project, upstream, action, { mode: 'OVERRIDE' });
const createGetSuite =
  (...paths) =>
  async ({ text }) => {
    const texts = [];
    for (const path of paths) texts.push(await text(path));
    return texts;
  };

test('counts the live responses that differ from their recordings, and suggests --override', async () => {
  const project = new Project();
  let version = 1;
  const upstream = await startUpstream(({ url }, response) => {
    response.setHeader('x-acme-hop', randomUUID());
    return url === '/same' ? 'same' : `version ${version}`;
  });
  const suite = createGetSuite('/a', '/b', '/same');
  await recordTraffic(project, upstream, suite);
  const contentsBefore = readContents(project);
  expect((await project.record(upstream, suite)).stderr).not.toContain('warning');

  version = 2;
  const { status, stderr } = await project.record(upstream, suite);

  expect(stderr).toMatch(/3 forwarded\nwarning: 2 live responses differ .*GET_a.*GET_b.*--override/);
  expect([status, readContents(project)]).toEqual([0, contentsBefore]);
});

describe('a file with conflict markers', () => {
  async function createMergeConflict(style) {
    const project = new Project();
    const upstream = await startUpstream(() => ({ version: upstream.version }));
    const recordVersion = async (version) => {
      upstream.version = version;
      await recordWithOverride(project, upstream, createGetSuite('/a'));
      project.commit();
    };
    await recordVersion('base');
    project.git('checkout', '-qb', 'theirs');
    await recordVersion('theirs');
    project.git('checkout', '-q', 'main');
    await recordVersion('ours');
    expect(() => project.git('-c', `merge.conflictStyle=${style}`, 'merge', 'theirs')).toThrow();
    const [file] = project.files();
    expect(project.read(file)).toContain('<<<<<<<');
    return { project, upstream, file };
  }

  test.for([
    ['merge', 'newer'],
    ['diff3', 'ours'],
  ])('is repaired in place by --override: conflict style %s, live response %s', async ([style, version]) => {
    const { project, upstream, file } = await createMergeConflict(style);
    upstream.version = version;

    const { stderr } = await project.record(upstream, createGetSuite('/a'), '--override');

    expect(stderr).not.toMatch(/warning|error/);
    expect([project.files(), project.exchanges().length]).toEqual([[file], 1]);
    expect(await replayTraffic(project, createGetSuite('/a'))).toEqual([JSON.stringify({ version })]);
  });

  test('is reported if the run does not request it, and neither side is replayed', async () => {
    const { project, upstream, file } = await createMergeConflict('merge');
    const contentsBefore = project.read(file);

    const { stderr } = await project.record(upstream, createGetSuite('/b'), '--override');

    expect(stderr).toContain(`${file} still has conflict markers`);
    expect(project.read(file)).toBe(contentsBefore);
    expect(await (await project.serve()).send('/a')).toMatchObject({ result: 'miss' });
  });

  test('is rewritten if neither side can be parsed', async () => {
    const project = new Project();
    const upstream = await startUpstream();
    await recordTraffic(project, upstream, createGetSuite('/a'));
    const [file] = project.files();
    project.write(file, '<<<<<<< HEAD\n{ "wsrec":\n=======\n[\n>>>>>>> theirs\n');

    await project.record(upstream, createGetSuite('/a'), '--override');

    expect([project.files(), await replayTraffic(project, createGetSuite('/a'))]).toEqual([[file], ['reply 2']]);
  });
});

describe('--override when only a header has changed', () => {
  const generateId = () => randomBytes(12).toString('hex');

  /** Returns whether recording again changes a file. `getValue(requestNumber)` is the value of the header `name`. */
  async function isFileRewritten(name, getValue, suite = createGetSuite('/a')) {
    const project = new Project();
    const upstream = await startUpstream(({ number }, response) => {
      response.setHeader(name, getValue(number));
      return 'same';
    });
    await recordTraffic(project, upstream, suite);
    const contentsBefore = JSON.stringify(readContents(project));
    await recordWithOverride(project, upstream, suite);
    return JSON.stringify(readContents(project)) !== contentsBefore;
  }

  test.for([
    ['openai-processing-ms', String],
    ['x-vercel-id', (n) => `fra1::iad1::${n}`],
    ['x-fb-debug', (n) => `AbC${n}==`],
    ['x-acme-hop', generateId],
    ['x-acme-spent', (n) => `${n}ms`],
  ])('keeps the file for the volatile header %s', async ([name, getValue]) => {
    expect(await isFileRewritten(name, getValue)).toBe(false);
  });

  test('keeps the file for a number that differs in every response', async () => {
    expect(await isFileRewritten('x-acme-tick', String, createGetSuite('/a', '/b', '/c', '/a'))).toBe(false);
  });

  test.for([
    ['x-acme-plan', (n) => (n === 1 ? 'free' : 'paid')],
    ['x-acme-seats', String],
    ['x-next-cursor', generateId],
  ])('saves a new value of %s', async ([name, getValue]) => {
    expect(await isFileRewritten(name, getValue)).toBe(true);
  });

  test('saves an id that all responses share', async () => {
    const builds = [generateId(), generateId()];
    expect(await isFileRewritten('x-acme-build', (n) => builds[Number(n > 2)], createGetSuite('/a', '/b'))).toBe(true);
  });

  test('saves an id that the client sends back', async () => {
    const project = new Project();
    const upstream = await startUpstream((_, response) => {
      response.setHeader('x-acme-job', generateId());
      return 'same';
    });
    const runSuite = async ({ send }) => (await send(`/jobs/${(await send('/start')).headers['x-acme-job']}`)).text;
    await recordTraffic(project, upstream, runSuite);
    await recordWithOverride(project, upstream, runSuite);

    const startRecording = JSON.parse(project.read(project.files().find((name) => name.includes('start'))));
    expect(JSON.stringify(startRecording)).toContain(upstream.requests.at(-1).url.slice('/jobs/'.length));
    expect(await replayTraffic(project, runSuite)).toBe('same');
  });
});
