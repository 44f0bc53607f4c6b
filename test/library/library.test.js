import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { DOMParser } from '@xmldom/xmldom';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Project } from '../support/project.js';
import { startUpstream } from '../support/upstream.js';

const wsrec = createRequire(import.meta.url)('wsrec');
const { start, WSRecorder, ConfigurationException, NotRecordedException } = wsrec;
const { Mode } = WSRecorder;
const getText = async ({ url }, path, headers) => (await fetch(url + path, { headers })).text();

test('exports only the public API', () => {
  expect(Object.keys(wsrec).sort()).toEqual(['ConfigurationException', 'NotRecordedException', 'WSRecorder', 'start']);
});

describe('start', () => {
  test('accepts configuration keys and supports several instances in one process', async () => {
    const dir = new Project().path('recordings');
    const upstream = await startUpstream();
    const recorder = await start({ mode: 'record', dir, upstream: upstream.url });
    expect([await getText(recorder, '/a?t=1'), await getText(recorder, '/a?t=1')]).toEqual(['reply 1', 'reply 2']);
    await recorder[Symbol.asyncDispose]();
    await expect(getText(recorder, '/a')).rejects.toThrow();

    const strict = await start({ dir });
    const lenient = await start({ dir, ignore: ['query:t'] });
    onTestFinished(() => Promise.all([strict.close(), lenient.close()]));
    expect([
      await getText(lenient, '/a?t=2'),
      await getText(lenient, '/a?t=2'),
      await getText(strict, '/a?t=1'),
    ]).toEqual(['reply 1', 'reply 2', 'reply 1']);
    await lenient.reset();
    expect(await getText(lenient, '/a')).toBe('reply 1');

    await getText(strict, '/a?t=2');
    await getText(strict, '/a?t=3', { 'x-wsrec-cassette': 'one' });
    await strict.reset('one');
    expect([strict.misses, lenient.misses]).toMatchObject([
      [{ target: '/a?t=2', differences: [{ selector: 'query:t' }] }],
      [],
    ]);
  });

  test.for([
    [{ ignroe: [] }, 'unknown key "ignroe". Did you mean "ignore"?'],
    [{ mode: 'replay' }, '"replay" is not a mode'],
    [{ mode: 'RECORD' }, 'needs an upstream'],
    [{ config: 'none.yaml' }, "Can't read none.yaml"],
  ])('rejects %j', async ([options, message]) => {
    const error = await start(options).catch((thrown) => thrown);
    expect([error instanceof ConfigurationException, error.message]).toEqual([true, expect.stringContaining(message)]);
  });

  test('rejects on close if a recording could not be saved', async () => {
    const project = new Project();
    project.write('recordings/GET_a', 'a file where a directory must go');
    const recorder = await start({
      mode: 'RECORD',
      dir: project.path('recordings'),
      upstream: (await startUpstream()).url,
    });
    await getText(recorder, '/a');
    await expect(recorder.close()).rejects.toThrow('could not be saved');
  });
});

describe('WSRecorder', () => {
  const createRequest = (a, extraElements = '') => `<request><msg1><a>${a}</a>${extraElements}</msg1></request>`;
  const createResponse = (text) => `<reply><result>${text}</result></reply>`;
  function createRecorder(options) {
    const outputDir = options?.outputDir ?? new Project().path('out');
    const recorder = new WSRecorder({
      requestMsgName: '//request/*',
      replyEnvelopeBody: '//reply/*',
      messages: { msg1: ['//msg1/a/text()'] },
      outputDir,
      ...options,
    });
    onTestFinished(() => recorder.close());
    return Object.assign(recorder, { outputDir });
  }

  test.for([
    // The mode, the responses to a recorded and an unrecorded request, and their responses on replay afterwards.
    [undefined, ['new', 'new'], ['old', 'miss']],
    [Mode.RECORD, ['new', 'new'], ['old', 'new']],
    [Mode.OVERRIDE, ['new', 'new'], ['new', 'new']],
    [Mode.SERVE, ['old', 'miss'], ['old', 'miss']],
    [Mode.SERVE_TRANSPARENT, ['old', 'new'], ['old', 'miss']],
    [Mode.SERVE_RECORD, ['old', 'new'], ['old', 'new']],
  ])('handles a recorded and an unrecorded request in mode %s', async ([mode, expectedResponses, expectedReplays]) => {
    const recorder = createRecorder();
    const callBothRequests = async (call) => {
      const callRequest = (a) =>
        call(createRequest(a)).then(
          (text) => /t>(\w+)/.exec(text)[1],
          (error) => (error instanceof NotRecordedException ? 'miss' : error),
        );
      return [await callRequest(1), await callRequest(2)];
    };
    const serve = recorder.decorator(expect.unreachable, Mode.SERVE);
    await createRecorder({ outputDir: recorder.outputDir, mode: Mode.RECORD }).decorator(() => createResponse('old'))(
      createRequest(1),
    );
    expect(await callBothRequests(serve)).toEqual(['old', 'miss']);
    expect(await callBothRequests(recorder.decorator(async () => createResponse('new'), mode))).toEqual(
      expectedResponses,
    );
    expect(await callBothRequests(serve)).toEqual(expectedReplays);
  });

  test('serves existing XSLT samples, and prefers new recordings that it saves beside them', async () => {
    const sample = `<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform">
      <xsl:template match="/"><reply><xsl:choose>
        <xsl:when test="//msg1/a/text()='1'"><result>one</result></xsl:when>
        <xsl:when test="//msg1/a > 100"><result>many</result></xsl:when>
        <xsl:otherwise><wsr:empty xmlns:wsr="http://kjw.pt/ws-recorder"/></xsl:otherwise>
      </xsl:choose></reply></xsl:template></xsl:stylesheet>`;
    const project = new Project();
    project.write('out/msg1.output', sample);
    const recorder = createRecorder({ outputDir: project.path('out') });
    const callInMode = (mode, a) => recorder.decorator(() => createResponse('live'), mode)(createRequest(a));
    expect([await callInMode(Mode.SERVE, 1), await callInMode(Mode.SERVE_RECORD, 101)]).toEqual([
      createResponse('one'),
      createResponse('many'),
    ]);
    await expect(callInMode(Mode.SERVE, 2)).rejects.toThrow(NotRecordedException);
    expect([await callInMode(Mode.RECORD, 1), await callInMode(Mode.SERVE, 1)]).toEqual([
      createResponse('live'),
      createResponse('one'),
    ]);
    await callInMode(Mode.SERVE_RECORD, 2);
    await callInMode(Mode.OVERRIDE, 1);
    expect([await callInMode(Mode.SERVE, 1), await callInMode(Mode.SERVE, 2)]).toEqual([
      createResponse('live'),
      createResponse('live'),
    ]);
    expect([project.read('out/msg1.output'), readdirSync(project.path('out/msg1.output.d')).length]).toEqual([
      sample,
      2,
    ]);
  });

  test('warns about an unknown option by name', async () => {
    const warning = once(process, 'warning');
    createRecorder({ prety_print: true });
    expect((await warning)[0].message).toMatch(/"prety_print" is not known.*Did you mean "prettyPrint"/);
  });

  test('matches a listed message by its selectors, and any other by the entire request', async () => {
    const recorder = createRecorder({ mode: Mode.SERVE, outputFilename: 'sample-{0}' });
    const createOtherRequest = (text) => `<request><msg2>${text}</msg2></request>`;
    for (const message of [createRequest(1, '<at>1</at>'), createOtherRequest('<b>1</b>')])
      await recorder.decorator(() => createResponse('x'), Mode.RECORD)(message);
    expect(readdirSync(recorder.outputDir).sort()).toEqual(['.wsrec', 'sample-msg1', 'sample-msg2']);
    const serve = recorder.decorator(expect.unreachable);
    expect([await serve(createRequest(1, '<at>2</at>')), await serve(createOtherRequest(' <b>1</b> '))]).toEqual([
      createResponse('x'),
      createResponse('x'),
    ]);
    await expect(serve(createOtherRequest('<b>2</b>'))).rejects.toMatchObject({
      name: 'NotRecordedException',
      miss: { differences: [{ selector: '//b' }] },
    });
  });

  test('replays a response with its recorded type', async () => {
    const parseElement = (text) => new DOMParser().parseFromString(text, 'text/xml').documentElement;
    const xmlRecorder = createRecorder();
    const live = parseElement(createResponse('é'));
    expect(await xmlRecorder.decorator(() => live, Mode.RECORD)(parseElement(createRequest(1)))).toBe(live);
    const replayed = await xmlRecorder.decorator(expect.unreachable, Mode.SERVE)(createRequest(1));
    expect([replayed.nodeType, String(replayed)]).toEqual([1, createResponse('é')]);

    const jsonRecorder = createRecorder({
      requestMsgName: '$.op',
      replyEnvelopeBody: '$.result',
      messages: { get: ['$.id'] },
    });
    const responses = [{ result: [1, null] }, '{"result": 1}'];
    for (const [id, value] of responses.entries())
      await jsonRecorder.decorator(() => value, Mode.RECORD)({ op: 'get', id, at: 1 });
    const serve = jsonRecorder.decorator(expect.unreachable, Mode.SERVE);
    expect([await serve({ op: 'get', id: 0 }), await serve({ op: 'get', id: 1 })]).toEqual(responses);
  });

  test("passes through `this`, extra arguments and the function's error, and redacts secrets", async () => {
    const project = new Project();
    const recorder = createRecorder({ outputDir: project.path('recordings'), mode: Mode.RECORD, prettyPrint: true });
    const service = {
      name: 'n',
      call: recorder.decorator(function (_, suffix) {
        return createResponse(this.name + suffix);
      }),
    };
    expect(await service.call(createRequest(1, '<password>Zx81-live</password>'), '!')).toBe(createResponse('n!'));
    const failure = new RangeError('no');
    await expect(recorder.decorator(() => Promise.reject(failure))(createRequest(2))).rejects.toBe(failure);
    expect(project.dumpFiles()).not.toContain('Zx81');
    expect(project.files().map((name) => project.read(name))).toEqual([expect.stringMatching(/^\{\n {2}"wsrec"/)]);
  });

  test.for([
    { requestMsgName: '//a[' },
    { requestMsgName: undefined },
    { replyEnvelopeBody: 'not xpath' },
    { messages: { a: ['//a', '$.['] } },
    { messages: { a: '//a' } },
    { mode: 'REPLAY' },
    { outputDir: import.meta.filename },
    { outputDir: '' },
    { outputFilename: '../{0}' },
  ])('rejects the options %j', (options) => {
    expect(() => createRecorder(options)).toThrow(ConfigurationException);
  });

  test('rejects an invalid decorator mode and a response without its body element', async () => {
    const recorder = createRecorder();
    expect(() => recorder.decorator(String, 'REPLAY')).toThrow(ConfigurationException);
    await expect(recorder.decorator(() => '<other/>', Mode.RECORD)(createRequest(1))).rejects.toThrow(
      ConfigurationException,
    );
    await recorder.decorator(() => createResponse('x'), Mode.RECORD)(createRequest(2));
    const strictRecorder = createRecorder({
      outputDir: recorder.outputDir,
      replyEnvelopeBody: '//none',
      mode: Mode.SERVE,
    });
    for (const a of [1, 2])
      await expect(strictRecorder.decorator(String)(createRequest(a))).rejects.toThrow(NotRecordedException);
  });
});
