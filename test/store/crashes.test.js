import { describe, expect, test } from 'vitest';
import { Project } from '../support/project.js';
import { createLatch, startUpstream } from '../support/upstream.js';

/** Starts an upstream whose responses are unique, and are small, chunked or large enough for a body file. */
const startBusyUpstream = () =>
  startUpstream(({ url, number }, response) => {
    const body = `${url} ${number} ${number % 7 === 0 ? '\0'.repeat(200_000) : ''}`;
    if (number % 3 === 0) response.write('chunked ');
    return body;
  });

/** Starts a recorder. `run` sends from eight clients, and kills the recorder after `count` recorded responses. */
async function recordUntilKilled(project, upstream, name, count) {
  const wsrec = await project.start(['record', '--upstream', upstream.url, '--quiet']);
  const received = [];
  const runClient = async (id) => {
    for (let i = 0; i < 200; i++) {
      const target = i % 4 === 3 ? `/both/${name.round}` : `/${name.round}/${name.recorder}/${id}/${i}`;
      const response = await wsrec.send(target).catch(() => undefined);
      if (!response) return;
      if (response.result === 'recorded') received.push([target, response.text]);
      if (received.length >= count) wsrec.child.kill('SIGKILL');
    }
  };
  return {
    run: () => Promise.all([wsrec.exited, ...Array.from({ length: 8 }, (_, id) => runClient(id))]).then(() => received),
  };
}

test.for([1, 2])('replays every completed response after kill -9 under load (recorders: %i)', async (recorderCount) => {
  const project = new Project();
  const upstream = await startBusyUpstream();
  const received = [];
  for (const [round, count] of [3, 29, 47, 71].entries()) {
    const names = Array.from({ length: recorderCount }, (_, recorder) => ({ round, recorder }));
    const loads = await Promise.all(
      names.map((name) => recordUntilKilled(project, upstream, name, count + 5 * name.recorder)),
    );
    received.push(...(await Promise.all(loads.map(({ run }) => run()))).flat());
  }
  expect(received.length).toBeGreaterThanOrEqual(150 * recorderCount);

  const exchangeCounts = new Map();
  for (const { request } of project.exchanges())
    exchangeCounts.set(request.target, (exchangeCounts.get(request.target) ?? 0) + 1);
  for (const checkout of [project, project.clone()]) {
    const wsrec = await checkout.serve('--quiet');
    const replayed = new Set();
    for (const [target, length] of exchangeCounts)
      for (let i = 0; i < length; i++) replayed.add(await wsrec.text(target));
    expect(received.filter(([, text]) => !replayed.has(text)).map(([target]) => target)).toEqual([]);
    expect(wsrec.output.stderr).toBe('');
  }
});

describe('a disk write failure', () => {
  // Writes beyond the file size limit fail as they do on a full disk.
  const via = ['bash', '-c', 'trap "" XFSZ; ulimit -f 400; exec "$@"', '-'];

  test.for([
    ['has a Content-Length', false],
    ['is chunked', true],
  ])('is reported, aborts a response that %s, and leaves existing recordings intact', async ([, isChunked]) => {
    const project = new Project();
    await project.record(await startUpstream(() => 'old'), (wsrec) => wsrec.send('/a'));
    const contentBefore = project.read(project.files()[0]);
    const upstream = await startUpstream((_, response) => {
      if (isChunked) response.write('x');
      return 'x'.repeat(900_000);
    });

    const wsrec = await project.start(['record', '--override', '--upstream', upstream.url], { via });
    await expect(wsrec.send('/a')).rejects.toThrow('aborted');
    expect(await wsrec.stop()).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/Could not save the recording: EFBIG[^]*1 of them could not be saved/),
    });
    expect(project.files().map((name) => project.read(name))).toEqual([contentBefore]);
    expect(project.allFiles().filter((name) => name.endsWith('.tmp'))).toEqual([]);
  });

  test('fails a wrapped command that passed', async () => {
    const project = new Project();
    project.write('recordings/GET_a', 'a file where a directory must go');
    const script = "fetch(process.env.WSREC_URL + '/a').then((reply) => console.log(reply.status))";
    const run = await project.run([
      'record',
      '--upstream',
      (await startUpstream()).url,
      '--',
      process.execPath,
      '-e',
      script,
    ]);
    expect(run).toMatchObject({ status: 1, stdout: '500\n' });
  });
});

test('saves a response before the client receives its last byte', async () => {
  const project = new Project();
  const firstByte = createLatch();
  const upstream = await startUpstream(async (_, response) => {
    response.writeHead(200, { 'Content-Length': 2 }).write('a');
    await firstByte.opened;
    return 'b';
  });
  const fileCounts = [];
  await project.record(upstream, (wsrec) =>
    wsrec.send('/', { onPart: () => firstByte.open(fileCounts.push(project.files().length)) }),
  );
  expect(fileCounts).toEqual([0, 1]);
});
