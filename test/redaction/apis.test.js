import { expect, test } from 'vitest';
import { generateFromPattern, createSeededRandom } from '../support/credentials.js';
import { Project } from '../support/project.js';
import { startUpstream } from '../support/upstream.js';
import {
  toBase64,
  NON_SECRET_VALUES,
  ISSUED_CREDENTIALS,
  SENT_CREDENTIALS,
  CREDENTIALS_DETECTED_ON_USE,
} from './apis.js';

const pickIndex = createSeededRandom(Number(process.env.FUZZ_SEED ?? 1));

/**
 * Converts each row of `table` to a case with a generated `secret`. `toProperties` names the columns after the pattern.
 * Each case has its own cassette, so that it can use its API's real path without colliding with another case.
 */
const createCases = (table, cassettePrefix, toProperties) =>
  Object.entries(table).map(([name, [pattern, ...columns]], i) => ({
    name,
    pattern,
    ...toProperties(...columns),
    cassette: `${cassettePrefix}-${i}`,
    secret: generateFromPattern(pattern, pickIndex),
  }));
const sendInCassette = (wsrec, cassette, [target, request]) => wsrec.send(`/__wsrec/c/${cassette}${target}`, request);
/** Rewinds every trace, because a cassette replays each write once. */
async function resetReplay(wsrec) {
  expect((await wsrec.send('/__wsrec/reset', { method: 'POST' })).status).toBeLessThan(300);
}

/** Returns strings that reveal `secret`: the end of its longest alphanumeric run, plain and in base64 at any offset. */
function getSearchStrings(secret) {
  const [longestRun] = secret.match(/[A-Za-z\d]+/g).sort((a, b) => b.length - a.length);
  const fragment = longestRun.length < 6 ? secret : longestRun.slice(-20);
  return [
    fragment,
    ...['', 'x', 'xx'].map((padding) => toBase64(padding + fragment).slice(4, -4)).filter(({ length }) => length >= 8),
  ];
}
const findLeaks = (cases, text) =>
  cases
    .filter(({ secret }) => getSearchStrings(secret).some((searchString) => text.includes(searchString)))
    .map(({ name }) => name);

/** Starts an upstream that responds with its `nextResponse` property: a JSON body, or a function that writes one. */
async function startScriptedUpstream() {
  const upstream = await startUpstream((_, response) =>
    typeof upstream.nextResponse === 'function' ? void upstream.nextResponse(response) : upstream.nextResponse,
  );
  return upstream;
}

/** Records the `{ call, response }` exchanges of each case. Returns the files, the journal and stderr as one string. */
async function recordCases(project, cases, getExchanges, env) {
  const upstream = await startScriptedUpstream();
  const wsrec = await project.start(['record', '--upstream', upstream.url], { env });
  for (const testCase of cases) {
    for (const { call, response } of getExchanges(testCase)) {
      upstream.nextResponse = response;
      expect.soft((await sendInCassette(wsrec, testCase.cassette, call)).result, testCase.name).toBe('recorded');
    }
  }
  const journal = await wsrec.text('/__wsrec/requests?limit=1000');
  expect(journal).toContain(cases.at(-1).cassette);
  const filesWhileRunning = project.dumpFiles();
  const { stderr } = await wsrec.stop();
  return [filesWhileRunning, project.dumpFiles(), journal, stderr].join('\n');
}

/** Writes the exchanges as format 1 recordings with no redaction, like a release that did not detect their secrets. */
function writeUnredacted(project, cases, getExchanges) {
  for (const testCase of cases) {
    for (const [i, { call, response }] of getExchanges(testCase).entries()) {
      const [target, request = {}] = call;
      const { headers = {}, json, body = json && JSON.stringify(json) } = request;
      const name = `${testCase.cassette}/${target.replace(/\W+/g, '-').slice(0, 100)}-${i}`;
      const storeBody = (content, side) => {
        if (!Buffer.isBuffer(content)) return content === undefined ? undefined : { text: [content] };
        project.write(`recordings/${name}.${side}.body.bin`, content);
        return { file: `${name.split('/')[1]}.${side}.body.bin` };
      };
      const responseContent = { type: 'application/json', body: JSON.stringify(response) };
      if (typeof response === 'function')
        response({ setHeader: (_, type) => ({ end: (body) => Object.assign(responseContent, { type, body }) }) });
      const headerLines = Object.entries({ ...(json && { 'content-type': 'application/json' }), ...headers }).map(
        (pair) => pair.join(': '),
      );
      const exchange = {
        recorded: `2026-01-01T00:00:0${i}.000Z`,
        request: {
          method: body === undefined ? 'GET' : 'POST',
          target,
          headers: headerLines,
          body: storeBody(body, 'sent'),
        },
        response: {
          status: 200,
          headers: [`Content-Type: ${responseContent.type}`],
          body: storeBody(responseContent.body, 'got'),
        },
      };
      project.write(`recordings/${name}.json`, { wsrec: 1, cassette: testCase.cassette, exchanges: [exchange] });
    }
  }
}

/** Asserts that `wsrec check` reports the secret of each case, and that `--fix` redacts it and keeps every exchange. */
async function checkAndFixSecrets(project, cases, env) {
  const exchangeCount = project.exchanges().length;
  const { status, stdout } = await project.run(['check', '--json'], { env });
  const reportedCassettes = new Set(JSON.parse(stdout).secrets.map(({ file }) => file.split('/')[1]));
  expect.soft(cases.filter(({ cassette }) => !reportedCassettes.has(cassette)).map(({ name }) => name)).toEqual([]);
  expect(status).toBe(1);
  expect((await project.run(['check', '--fix'], { env })).status).toBe(0);
  expect.soft(findLeaks(cases, project.dumpFiles())).toEqual([]);
  expect(project.exchanges()).toHaveLength(exchangeCount);
  expect(await project.run(['check'], { env })).toMatchObject({ status: 0 });
}

const sentCases = createCases(SENT_CREDENTIALS, 'sent', (createCall, variableName) => ({ createCall, variableName }));
const createEnvironment = (getValue) =>
  Object.fromEntries(
    sentCases.filter(({ variableName }) => variableName).map((testCase) => [testCase.variableName, getValue(testCase)]),
  );
const REAL_ENVIRONMENT = createEnvironment(({ secret }) => secret);
const getSentExchanges = ({ name, secret, createCall }) => [{ call: createCall(secret), response: { name } }];

async function replaySentCases(project, getValue, env) {
  const wsrec = await project.start(['serve'], { env });
  for (const testCase of sentCases) {
    const { text } = await sendInCassette(wsrec, testCase.cassette, testCase.createCall(getValue(testCase)));
    expect.soft(text, testCase.name).toBe(JSON.stringify({ name: testCase.name }));
  }
  return (await wsrec.text('/__wsrec/requests?limit=1000')) + (await wsrec.stop()).stderr;
}

test('redacts a credential that a client sends from all output, and replays with any other value', async () => {
  const project = new Project();
  expect
    .soft(findLeaks(sentCases, await recordCases(project, sentCases, getSentExchanges, REAL_ENVIRONMENT)))
    .toEqual([]);
  expect(await project.run(['check'], { env: REAL_ENVIRONMENT })).toMatchObject({ status: 0 });

  const otherSecrets = new Map(
    sentCases.map((testCase) => [testCase, generateFromPattern(testCase.pattern, pickIndex)]),
  );
  const [output] = await Promise.all([
    replaySentCases(project, ({ secret }) => secret, REAL_ENVIRONMENT),
    replaySentCases(project, () => 'dummy'),
    replaySentCases(
      project,
      () => 'dummy',
      createEnvironment(() => 'dummy'),
    ),
    replaySentCases(
      project,
      (testCase) => otherSecrets.get(testCase),
      createEnvironment((testCase) => otherSecrets.get(testCase)),
    ),
  ]);
  expect(findLeaks(sentCases, output)).toEqual([]);
});

test('replays an unredacted recording of a sent credential, which `check` detects and redacts', async () => {
  const project = new Project();
  writeUnredacted(project, sentCases, getSentExchanges);
  await replaySentCases(project, ({ secret }) => secret, REAL_ENVIRONMENT);
  await checkAndFixSecrets(project, sentCases, REAL_ENVIRONMENT);
  await replaySentCases(project, () => 'dummy');
});

const issuedCases = createCases(
  { ...ISSUED_CREDENTIALS, ...CREDENTIALS_DETECTED_ON_USE },
  'issued',
  (call, createResponse, createFollowUpCall) => ({ call, createResponse, createFollowUpCall }),
);
const getIssuedExchanges = ({ name, secret, call, createResponse, createFollowUpCall }) => [
  { call, response: createResponse(secret) },
  ...(createFollowUpCall ? [{ call: createFollowUpCall(secret), response: { name } }] : []),
];

async function replayIssuedCases(project) {
  const wsrec = await project.serve();
  for (const { name, cassette, call, createFollowUpCall } of issuedCases) {
    for (const usesPlaceholder of createFollowUpCall ? [true, false] : [true]) {
      await resetReplay(wsrec);
      const { result, text } = await sendInCassette(wsrec, cassette, call);
      expect.soft(result, name).toBe('replayed');
      if (!createFollowUpCall) continue;
      const value = usesPlaceholder ? /redacted[\w-]+/.exec(text)?.[0] : 'dummy';
      expect
        .soft((await sendInCassette(wsrec, cassette, createFollowUpCall(value))).text, `${name} with ${value}`)
        .toBe(JSON.stringify({ name }));
    }
  }
}

test('redacts a credential that a response issues from all output, even if only its later use identifies it', async () => {
  const project = new Project();
  expect.soft(findLeaks(issuedCases, await recordCases(project, issuedCases, getIssuedExchanges))).toEqual([]);
  expect(await project.run(['check'])).toMatchObject({ status: 0 });
  await replayIssuedCases(project);
});

test('detects and redacts an issued credential in an unredacted recording with `check`', async () => {
  const project = new Project();
  writeUnredacted(project, issuedCases, getIssuedExchanges);
  await checkAndFixSecrets(project, issuedCases);
  await replayIssuedCases(project);
});

test('preserves values that only resemble credentials, and matches requests on them', async () => {
  const toProperties = (createCall = (_, i) => [`/get/${i}`], createResponse = (value) => ({ got: value })) => ({
    createCall,
    createResponse,
  });
  const cases = createCases(NON_SECRET_VALUES, 'data', toProperties).map((testCase) => {
    const values = new Set();
    while (values.size < 3) values.add(generateFromPattern(testCase.pattern, pickIndex));
    const exchanges = [...values].map((value, i) => ({
      call: testCase.createCall(value, i),
      response: testCase.createResponse(value),
    }));
    return { ...testCase, exchanges };
  });
  // The replay reverses the writes, to show that their values select the responses and their order does not.
  const project = new Project({ strict: false });
  await recordCases(project, cases, ({ exchanges }) => exchanges.slice(0, 2));
  const redactedFiles = project.files().filter((file) => /redacted-(?!api-key")/.test(project.read(file)));
  expect.soft(redactedFiles).toEqual([]);
  expect(await project.run(['check'])).toMatchObject({ status: 0 });

  const wsrec = await project.serve();
  for (const { name, cassette, exchanges } of cases) {
    const [first, second, unrecorded] = exchanges;
    for (const { call, response } of [second, first])
      expect.soft((await sendInCassette(wsrec, cassette, call)).text, name).toBe(JSON.stringify(response));
    expect.soft((await sendInCassette(wsrec, cassette, unrecorded.call)).result, name).toBe('miss');
  }
});
