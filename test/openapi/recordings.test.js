import { rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Project } from '../support/project.js';
import { withCassette } from '../support/stubs.js';
import { startUpstream } from '../support/upstream.js';
import { PETS } from './descriptions.js';

function createPetProject(config) {
  const project = new Project(typeof config === 'string' ? config : { openapi: 'pets.json', ...config });
  project.write('pets.json', PETS);
  return project;
}

const getResult = async (wsrec, ...request) => (await wsrec.send(...request)).headers['x-wsrec-result'];

test.for([
  ['in another cassette', {}, '/api/v2/pets/7'],
  ['with a path too long to store verbatim in the tree', {}, `/pets/${'7'.repeat(200)}`],
  [
    'under a route whose path segments are all parameters',
    { operations: { '/:kind/:id': { key: ['path:id'] } } },
    '/pets/7',
  ],
])('returns a miss, not a generated response or a 400, for an operation recorded %s', async ([, config, target]) => {
  const project = createPetProject(config);
  await project.record(await startUpstream(), (wsrec) => wsrec.send(target, withCassette('one')));
  const wsrec = await project.serve();
  expect(await getResult(wsrec, '/pets/8')).toBe('miss');
  expect(await wsrec.text('/pets/8')).toContain('has recordings, so no response is generated');
  expect(await getResult(wsrec, '/pets/eight')).toBe('miss');
  expect(await getResult(wsrec, '/pets/mine')).toBe('stubbed');
  expect(await getResult(wsrec, '/pets/8', { method: 'DELETE' })).toBe('stubbed');
});

test('generates no response while a recording is invalid', async () => {
  const project = createPetProject();
  project.write('recordings/pet.json', '{ "wsrec": 1, "exchanges": [');
  const wsrec = await project.serve();
  expect(await wsrec.send('/pets/8')).toMatchObject({ status: 501, text: expect.stringContaining('An invalid file') });
  rmSync(project.path('recordings/pet.json'));
  expect(await getResult(wsrec, '/pets/8')).toBe('stubbed');
});

test('warns of a missing recordings directory, which generated responses would mask', async () => {
  const getStderr = async (...flags) => (await createPetProject().run(['serve', ...flags, '--', 'true'])).stderr;
  expect(await getStderr('--dir', 'recordigns')).toMatch(/There is no directory \S*recordigns/);
  expect(await getStderr()).not.toContain('There is no directory');
});

test('generates no response in a forwarding mode, and stops generating once the operation is recorded', async () => {
  const project = createPetProject();
  const upstream = await startUpstream();
  await project.record(upstream, (wsrec) => wsrec.send('/pets/mine'));
  const wsrec = await project.serve();
  expect(await getResult(wsrec, '/pets/8')).toBe('stubbed');
  const { value } = await project.record(
    upstream,
    (recorder) => recorder.text('/pets/seven'),
    '--mode',
    'serve-record',
  );
  expect(value).toBe('reply 2');
  await expect.poll(() => getResult(wsrec, '/pets/8'), { timeout: 10_000 }).toBe('miss');
});

test('accepts an operationId as an operation pattern, in the CLI too, and reloads it with the description', async () => {
  const project = createPetProject({
    openapi: null,
    include: 'more.yaml',
    operations: { getPet: { key: ['path:petId'] } },
  });
  project.write('more.yaml', { openapi: 'pets.json' });
  const { stderr } = await project.record(await startUpstream(), async (wsrec) => {
    for (const target of ['/v2/pets/7?at=1', '/v2/pets/mine?at=1']) await wsrec.send(target);
  });
  expect(stderr).not.toContain('matched no request');
  expect((await project.run(['tree'])).stdout).toContain('/v2/pets/:petId');

  const wsrec = await project.serve();
  expect(await wsrec.text('/v2/pets/7?at=2')).toBe('reply 1');
  // /pets/mine is the more specific path and belongs to myPet, so the getPet pattern does not apply to it.
  expect(await getResult(wsrec, '/v2/pets/mine?at=2')).toBe('miss');

  project.write('pets.json', JSON.stringify(PETS).replace('getPet', 'other').replace('myPet', 'getPet'));
  await expect.poll(() => wsrec.text('/v2/pets/mine?at=2'), { timeout: 10_000 }).toBe('reply 2');
  expect(await getResult(await project.serve(), '/v2/pets/7?at=2')).toBe('miss');
});

test('reports the file, selector and rule of each violation in `check`, and accepts placeholders', async () => {
  const project = createPetProject({ redact: ['$.id'] });
  const upstream = await startUpstream(({ url }, response) => {
    if (url.endsWith('x')) response.statusCode = 404;
    return { id: 1234567, name: url.endsWith('8') ? 8 : 'Rex', accessToken: '0b8f2f0e-6c55-4d0b-9a44-1f6f0d0c7a11' };
  });
  const recordTargets = (...targets) =>
    project.record(upstream, (wsrec) => Promise.all(targets.map((target) => wsrec.send(target))));
  await recordTargets('/pets/7', '/pets/x');
  expect(project.dumpFiles()).toContain('redacted-access-token');
  expect(await project.run(['check'])).toMatchObject({ status: 0, stdout: expect.stringContaining('0 problems') });

  await recordTargets('/pets/8', '/pets/nine', '/toys');
  const { status, stdout } = await project.run(['check']);
  expect(status).toBe(1);
  expect(stdout).toMatch(
    /^recordings\/\S+8-\w+\.json: in the reply of GET \S+ \(getPet\), \$\.name must be string\.$/m,
  );
  expect(stdout).toMatch(/nine-\w+\.json: in the request of .*, path:petId must be integer\./);
  expect(stdout).toMatch(/toys.*GET \/toys is not/);
  expect(stdout).toContain('3 problems');
});

test('validates static stubs against the description in `check`, without recordings or environment variables', async () => {
  const project = createPetProject(`openapi: { file: pets.json, replies: false }
stubs:
  - { when: { operation: getPet }, reply: { json: { id: 1, name: Rex } } }
  - { when: { path: /pets/:id }, reply: { status: 204 } }
  - { when: { method: GET, path: /pets/:id }, reply: { file: pet.json } }
  - when: { operation: getPet }
    replies:
      - { status: 503 }
      - { json: { id: '{{request.params.petId}}' } }
  - { when: { operation: getPet }, reply: { json: '\${UNSET}' } }
  - { when: { operation: getPte }, reply: { status: 200 } }`);
  project.write('pet.json', { id: 1 });
  const { status, stdout } = await project.run(['check', '--json']);
  expect(status).toBe(1);
  expect(
    JSON.parse(stdout).openapi.violations.map(({ file, selector, rule }) => `${file} ${selector} ${rule}`),
  ).toEqual([
    'wsrec.yaml:5 $.name is required',
    'wsrec.yaml:8 status must be 200 or 404, and is 503',
    'wsrec.yaml:11 operation must be described, as "getPet" is',
  ]);
});
