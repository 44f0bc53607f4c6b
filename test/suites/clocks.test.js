import { decodeJwt, SignJWT } from 'jose';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { createEnvelope } from '../support/client.js';
import { generateSecret } from '../support/credentials.js';
import { Project } from '../support/project.js';
import { PROTOCOLS } from '../support/protocols.js';
import {
  runInPast,
  readContents,
  DAY_MS,
  HOUR_MS,
  MINUTE_MS,
  recordTraffic,
  replayTraffic,
  startReplay,
} from '../support/runs.js';
import { repeatSerially } from '../support/stubs.js';
import { startUpstream } from '../support/upstream.js';

const AGE_MS = 30 * DAY_MS + 5 * HOUR_MS;
const toIso = (time) => new Date(time).toISOString();
const toSeconds = (time) => Math.floor(time / 1000);
const recordInPast = (...args) => runInPast(AGE_MS, () => recordTraffic(...args));

describe('a timestamp in a request', () => {
  // This zone has no DST, and its offset is large enough that a local time can't be mistaken for UTC.
  const ZONE = 'Asia/Kolkata';
  const ZONE_OFFSET_MS = 5.5 * HOUR_MS;
  const toLocalIso = (time) => toIso(time + ZONE_OFFSET_MS).slice(0, 19);
  const TIME_FORMATS = {
    'epoch seconds': (time) => `${toSeconds(time)}`,
    'epoch seconds with a fraction': (time) => (time / 1000).toFixed(3),
    'epoch milliseconds': (time) => `${time}`,
    'epoch microseconds': (time) => `${time}417`,
    'epoch nanoseconds': (time) => `${time}417902`,
    'ISO 8601': toIso,
    'ISO 8601 in whole seconds': (time) => `${toIso(time).slice(0, 19)}Z`,
    'compact ISO 8601': (time) => toIso(time).replace(/[-:]|\.\d+/g, ''),
    'ISO 8601 with a space': (time) => toIso(time).slice(0, 19).replace('T', ' '),
    'ISO 8601 with an offset': (time) => `${toLocalIso(time)}+05:30`,
    'ISO 8601 in local time': toLocalIso,
    'an HTTP date': (time) => new Date(time).toUTCString(),
    'a bare date': (time) => toIso(time).slice(0, 10),
    'a name with an embedded timestamp': (time) => `testdb${time}_copy`,
    'a timestamp with trailing digits': (time) => `run-${time}42`,
  };

  const startEcho = () => startUpstream(({ url }) => `Since ${decodeURIComponent(url.split('=')[1])}.`);
  const getEvents = (wsrec, text) => wsrec.send(`/events?since=${encodeURIComponent(text)}`);

  test.for(Object.keys(TIME_FORMATS))(
    'formatted as %s matches only the current time and is substituted in the response',
    async (name) => {
      vi.stubEnv('TZ', ZONE);
      onTestFinished(() => vi.unstubAllEnvs());
      const project = new Project();
      const formatTime = TIME_FORMATS[name];
      await recordInPast(project, await startEcho(), (wsrec) => getEvents(wsrec, formatTime(Date.now())));
      const wsrec = await startReplay(project);
      expect((await getEvents(wsrec, formatTime(Date.now() - 3 * DAY_MS))).result).toBe('miss');
      const now = formatTime(Date.now());
      expect((await getEvents(wsrec, now)).text).toBe(`Since ${now}.`);
    },
  );

  test('matches within ten minutes of the current time, and only in the recorded format', async () => {
    const project = new Project();
    await recordInPast(project, await startEcho(), (wsrec) => getEvents(wsrec, toIso(Date.now() - 9 * MINUTE_MS)));
    const wsrec = await startReplay(project);
    const timestamps = [...[-11, -9, 9, 11].map((minutes) => toIso(Date.now() + minutes * MINUTE_MS)), Date.now()];
    const results = await repeatSerially(
      timestamps.length,
      async (i) => (await getEvents(wsrec, timestamps[i])).result,
    );
    expect(results).toEqual(['miss', 'replayed', 'replayed', 'miss', 'miss']);
  });

  test('is a constant if it was not close to the recording time', async () => {
    const project = new Project();
    const timestamp = toIso(Date.now() - AGE_MS - 11 * MINUTE_MS);
    await recordInPast(project, await startEcho(), (wsrec) => getEvents(wsrec, timestamp));
    const wsrec = await startReplay(project);
    expect((await getEvents(wsrec, toIso(Date.now()))).result).toBe('miss');
    expect((await getEvents(wsrec, timestamp)).text).toBe(`Since ${timestamp}.`);
  });

  test('prefers an exact match', async () => {
    const project = new Project();
    const timestamps = [1, 2, 3].map((minutes) => toIso(Date.now() - minutes * MINUTE_MS));
    await recordTraffic(project, await startUpstream(), (wsrec) =>
      repeatSerially(3, (i) => getEvents(wsrec, timestamps[i])),
    );
    const wsrec = await startReplay(project);
    expect([(await getEvents(wsrec, timestamps[2])).text, (await getEvents(wsrec, timestamps[1])).text]).toEqual([
      'reply 3',
      'reply 2',
    ]);
  });

  test.for([
    ['equal when recorded and differ on replay', 0, 7],
    ['different when recorded and are equal on replay', 7, 0],
  ])('matches when two timestamps were %s', async ([, recordedGap, liveGap]) => {
    const project = new Project();
    const createSuite = (gap) => async (wsrec) => {
      const now = Date.now();
      for (const [path, at] of Object.entries({ '/start': now, '/end': now + gap }))
        expect(await wsrec.text(path, { json: { at } })).toBe(`{"at":${at}}`);
    };
    await recordInPast(project, await startUpstream(({ body }) => JSON.parse(body)), createSuite(recordedGap));
    await replayTraffic(project, createSuite(liveGap));
  });

  test('matches any number of live values without accumulating bindings', async () => {
    const project = new Project();
    await recordInPast(project, await startEcho(), (wsrec) => getEvents(wsrec, Date.now()));
    const wsrec = await startReplay(project);
    const now = Date.now();
    for (let time = now; time < now + 200; time++) expect((await getEvents(wsrec, time)).text).toBe(`Since ${time}.`);
    expect((await wsrec.requests()).at(-1).bindings).toHaveLength(1);
  });
});

describe.each(PROTOCOLS)('over $name', ({ createProject, startUpstream, call }) => {
  test('binds a timestamp in a name without a learning run, and saves no new recording on a later day', async () => {
    const project = createProject();
    const upstream = await startUpstream(({ message }) => ({ name: `Made ${message.name}.` }));
    const runSuite = async (wsrec) => {
      const name = `testdb${Date.now()}`;
      expect((await call(wsrec, { name })).message).toEqual({ name: `Made ${name}.` });
    };
    await recordInPast(project, upstream, runSuite);
    const contentsBefore = readContents(project);
    await replayTraffic(project, runSuite);
    await recordTraffic(project, upstream, runSuite);
    expect(readContents(project)).toEqual(contentsBefore);
  });

  test('preserves the remaining lifetime of a JWT on replay', async () => {
    const project = createProject();
    const upstream = await startUpstream(async () => ({ accessToken: await createJwt(Date.now() + HOUR_MS) }));
    await recordInPast(project, upstream, (wsrec) => call(wsrec, { name: 'login' }));
    const { message } = await call(await startReplay(project), { name: 'login' });
    expect(getMinutesFromNow(decodeJwt(message.accessToken).exp * 1000)).toBe(60);
  });
});

const createJwt = (expiry) =>
  new SignJWT({ sub: 'ada', exp: toSeconds(expiry) })
    .setProtectedHeader({ alg: 'HS256' })
    .sign(Buffer.from(generateSecret()));

/** Rounds to five minutes to tolerate a slow machine. `+ 0` converts -0 to 0. */
const getMinutesFromNow = (time) => Math.round((time - Date.now()) / (5 * MINUTE_MS)) * 5 + 0;

describe('a timestamp in a response', () => {
  const WSS = 'http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity';
  const createSecurityEnvelope = (time, signature = '') =>
    createEnvelope(
      '<Done/>',
      `<o:Security xmlns:o="${WSS}-secext-1.0.xsd" xmlns:u="${WSS}-utility-1.0.xsd"><u:Timestamp u:Id="t"><u:Created>${toIso(Date.now())}</u:Created><u:Expires>${toIso(time)}</u:Expires></u:Timestamp>${signature}</o:Security>`,
    );
  const SIGNATURE =
    '<Signature xmlns="http://www.w3.org/2000/09/xmldsig#"><SignedInfo><Reference URI="#t"/></SignedInfo></Signature>';
  const createElementReader =
    (name) =>
    ({ text }) =>
      Date.parse(new RegExp(`${name}>([^<]+)`).exec(text)[1]);
  const createMemberReader =
    (name, parse = Date.parse) =>
    ({ text }) =>
      parse(JSON.parse(text)[name]);

  /** Each case has a timestamp `offsetMs` after its recording time, and the `clock` values that shift it. */
  const EXPIRY = { offsetMs: HOUR_MS, shiftingClocks: ['expiries', 'now'] };
  const TIME_CASES = {
    "a JWT's exp": {
      ...EXPIRY,
      respond: async (time) => ({ access_token: await createJwt(time) }),
      readTime: createMemberReader('access_token', (token) => decodeJwt(token).exp * 1000),
    },
    "a token's expires_on": {
      ...EXPIRY,
      respond: (time) => ({ access_token: generateSecret(), expires_on: String(toSeconds(time)) }),
      readTime: createMemberReader('expires_on', (text) => /^\d+$/.exec(text)[0] * 1000),
    },
    "a token's expires_at": {
      ...EXPIRY,
      respond: (time) => ({ access_token: generateSecret(), expires_at: toIso(time) }),
      readTime: createMemberReader('expires_at'),
    },
    'the Expiration of credentials in XML': {
      ...EXPIRY,
      respond: (time) =>
        `<Result><Credentials><SessionToken>${generateSecret()}</SessionToken><Expiration>${toIso(time)}</Expiration></Credentials></Result>`,
      readTime: createElementReader('Expiration'),
    },
    "a cookie's Expires": {
      ...EXPIRY,
      respond(time, response) {
        response.setHeader('Set-Cookie', `sid=${generateSecret()}; Expires=${new Date(time).toUTCString()}; Path=/`);
        return 'welcome';
      },
      readTime: ({ headers }) => Date.parse(/Expires=([^;]+)/.exec(headers['set-cookie'])[1]),
    },
    'an unsigned WS-Security timestamp': {
      ...EXPIRY,
      respond: (time) => createSecurityEnvelope(time),
      readTime: createElementReader('Expires'),
    },
    'a signed WS-Security timestamp': {
      offsetMs: HOUR_MS,
      shiftingClocks: [],
      respond: (time) => createSecurityEnvelope(time, SIGNATURE),
      readTime: createElementReader('Expires'),
    },
    'the expiry of an already expired token': {
      offsetMs: -HOUR_MS,
      shiftingClocks: [],
      respond: (time) => ({ access_token: generateSecret(), expires_at: toIso(time) }),
      readTime: createMemberReader('expires_at'),
    },
    'the expiry of a non-credential': {
      offsetMs: HOUR_MS,
      shiftingClocks: [],
      respond: (time) => ({ offer: 'half price', expires_at: toIso(time) }),
      readTime: createMemberReader('expires_at'),
    },
    'the response time': {
      offsetMs: 0,
      shiftingClocks: ['now'],
      respond: (time) => ({ at: toIso(time) }),
      readTime: createMemberReader('at'),
    },
    'the response time as a number': {
      offsetMs: 0,
      shiftingClocks: ['now'],
      respond: (time) => ({ at: time }),
      readTime: createMemberReader('at', (time) => time + 0),
    },
    'a date of birth': {
      offsetMs: -9000 * DAY_MS,
      shiftingClocks: [],
      respond: (time) => ({ born: toIso(time) }),
      readTime: createMemberReader('born'),
    },
  };

  async function createRecordedProject({ respond, offsetMs }) {
    const project = new Project();
    const upstream = await startUpstream((_, response) => respond(Date.now() + offsetMs, response));
    await recordInPast(project, upstream, (wsrec) => wsrec.send('/login', { method: 'POST' }));
    return project;
  }

  test.for(Object.keys(TIME_CASES))('that is %s is shifted or preserved according to `clock`', async (name) => {
    const { offsetMs, shiftingClocks, readTime } = TIME_CASES[name];
    const project = await createRecordedProject(TIME_CASES[name]);
    for (const clock of [undefined, 'expiries', 'now', 'recorded']) {
      const response = await replayTraffic(project, (wsrec) => wsrec.send('/login', { method: 'POST' }), { clock });
      const expected = shiftingClocks.includes(clock ?? 'expiries') ? offsetMs : offsetMs - AGE_MS;
      expect.soft(getMinutesFromNow(readTime(response)), `clock: ${clock}`).toBe(expected / MINUTE_MS);
    }
  });

  test('follows --clock, which overrides `clock` in wsrec.yaml', async () => {
    const { readTime, ...timeCase } = TIME_CASES['the response time'];
    const project = await createRecordedProject(timeCase);
    project.write('wsrec.yaml', 'clock: now');
    const getMinutesWithFlags = async (...args) =>
      getMinutesFromNow(readTime(await (await project.serve(...args)).send('/login', { method: 'POST' })));
    expect([await getMinutesWithFlags(), await getMinutesWithFlags('--clock', 'recorded')]).toEqual([
      0,
      -AGE_MS / MINUTE_MS,
    ]);
  });

  test('is shifted in a token that still matches the requests recorded with it', async () => {
    const project = new Project();
    const upstream = await startUpstream(async ({ url, number }) =>
      url === '/me' ? `user ${number}` : { access_token: await createJwt(Date.now() + HOUR_MS) },
    );
    const fetchToken = async (wsrec, user) =>
      JSON.parse(await wsrec.text('/login', { json: { user, password: generateSecret() } })).access_token;
    const fetchProfile = async (wsrec, user) =>
      wsrec.text('/me', { headers: { authorization: `Bearer ${await fetchToken(wsrec, user)}` } });
    await recordInPast(project, upstream, async (wsrec) => [
      await fetchProfile(wsrec, 'ada'),
      await fetchProfile(wsrec, 'bob'),
    ]);
    expect(await fetchProfile(await startReplay(project), 'bob')).toBe('user 4');
  });
});

test('substitutes two different live timestamps for one recorded timestamp, each in its own document', async () => {
  const documents = new Map();
  const upstream = await startUpstream(({ method, url, body }) => {
    if (method === 'PUT') documents.set(url, JSON.parse(body));
    return documents.get(url);
  });
  const createSuite = (timestamps) => async (wsrec) => {
    for (const [i, at] of timestamps.entries()) await wsrec.send(`/documents/${i}`, { method: 'PUT', json: { at } });
    return [JSON.parse(await wsrec.text('/documents/0')).at, JSON.parse(await wsrec.text('/documents/1')).at];
  };
  const project = new Project();
  const now = Date.now();
  await recordTraffic(project, upstream, createSuite([now, now]));
  expect(await replayTraffic(project, createSuite([now + 5, now + 6]))).toEqual([now + 5, now + 6]);
});

test('substitutes two different live timestamps for one recorded timestamp, each in its own field', async () => {
  let document;
  const upstream = await startUpstream(({ method, body }) =>
    method === 'PUT' ? (document = JSON.parse(body)) : document,
  );
  const createSuite = (json) => async (wsrec) => {
    const { text } = await wsrec.send('/documents/1', { method: 'PUT', json });
    return [JSON.parse(text), JSON.parse(await wsrec.text('/documents/1'))];
  };
  const createDocument = (created, viewed) => ({ created: toIso(created), views: [toIso(viewed)] });
  const project = new Project();
  const now = Date.now();
  await recordTraffic(project, upstream, createSuite(createDocument(now, now)));
  const liveDocument = createDocument(now + 5, now + 6);
  expect(await replayTraffic(project, createSuite(liveDocument))).toEqual([liveDocument, liveDocument]);
});
