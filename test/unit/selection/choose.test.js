import { describe, expect, test } from 'vitest';
import { chooseEntry, untrackWrite, countReplay, trackWrite } from '../../../src/selection/choose.js';
import { Progress } from '../../../src/selection/progress.js';
import { Matcher } from '../../../src/matching/matcher.js';
import { createRequest } from '../messages.js';

const matcher = new Matcher({ ignore: ['query:view'] });

/** Creates a leaf with one entry per argument. `replayResponse` returns the index of the entry that it selects. */
function createLeaf(...responses) {
  const progress = new Progress();
  const entries = responses.map(({ requestLine = 'GET /v', headers, ...properties }, index) => ({
    file: 'v.json',
    index,
    count: 1,
    recording: { wsrec: 2 },
    startTime: 100,
    moment: { time: 110 },
    request: createRequest(requestLine, { headers }),
    ...properties,
  }));
  const chooseResponse = (requestLine = 'GET /v', headers) =>
    chooseEntry(entries, {
      matcher,
      progress,
      getRequest: () => matcher.toKeyedRequest(createRequest(requestLine, { headers })),
    });
  const replayResponse = (...request) => {
    const { entry } = chooseResponse(...request);
    countReplay(entry, progress);
    return entry.index;
  };
  const replayWrites = (...ids) => ids.forEach((id) => trackWrite(id, progress.advanceTick(), progress));
  return { chooseResponse, replayResponse, replayWrites, progress };
}

describe('selection by unmatched request values', () => {
  test.each([
    ['a header', (value) => ({ headers: { 'x-tenant': value } })],
    ['an ignored field', (value) => ({ requestLine: `GET /v?view=${value}` })],
  ])('selects the response by %s', (_, withValue) => {
    const { requestLine, headers } = withValue('south');
    const { entry, reason } = createLeaf(withValue('north'), withValue('south')).chooseResponse(requestLine, headers);
    expect(entry.index).toBe(1);
    expect(reason).toBe('Response 2 of 2: its request agrees in what the match leaves out.');
  });

  test('keeps all candidates if no recording has the value', () => {
    const { replayResponse } = createLeaf({ requestLine: 'GET /v?view=a' }, { requestLine: 'GET /v?view=b' });
    expect([replayResponse('GET /v?view=c'), replayResponse('GET /v?view=c')]).toEqual([0, 1]);
  });

  test('takes precedence over causes', () => {
    const { replayResponse, replayWrites } = createLeaf(
      { requestLine: 'GET /v?view=a', follows: ['a'] },
      { requestLine: 'GET /v?view=b', follows: ['b'] },
    );
    replayWrites('b');
    expect(replayResponse('GET /v?view=a')).toBe(0);
  });
});

describe('selection by cause', () => {
  test('repeats the response that follows the latest write', () => {
    const { replayResponse, replayWrites } = createLeaf({ follows: ['a'] }, { follows: ['b a'] });
    replayWrites('b');
    expect([replayResponse(), replayResponse()]).toEqual([1, 1]);
    replayWrites('a');
    expect(replayResponse()).toBe(0);
  });

  test('prefers the longest matching list of writes, from the latest backwards', () => {
    const { replayResponse, replayWrites } = createLeaf({ follows: ['c a'] }, { follows: ['c b'] });
    replayWrites('b', 'c');
    expect(replayResponse()).toBe(1);
  });

  test('selects the response with no cause before any write', () => {
    expect(createLeaf({ follows: ['a'] }, {}).replayResponse()).toBe(1);
  });

  test("accepts any of a response's alternative cause lists", () => {
    const { replayResponse, replayWrites } = createLeaf({ follows: ['b'] }, { follows: ['a', 'c'] });
    replayWrites('b', 'c');
    expect(replayResponse()).toBe(1);
  });

  test('ranks an unrelated write below an earlier related one', () => {
    const { replayResponse, replayWrites } = createLeaf({ follows: ['? b'] }, { follows: ['a'] });
    replayWrites('a', 'b');
    expect(replayResponse()).toBe(1);
  });

  test('disregards an untracked write', () => {
    const { replayResponse, replayWrites, progress } = createLeaf({ follows: ['a'] }, { follows: ['b a'] });
    replayWrites('a', 'b');
    untrackWrite('b', progress.tick, progress);
    expect(replayResponse()).toBe(0);
  });
});

describe('selection after writes that overlapped when recorded', () => {
  const OVERLAPPING = { a: [1, 4], b: [2, 3] };
  const SEQUENTIAL = { a: [1, 2], b: [3, 4] };

  /** Replays the writes in `intervals`, and returns the index of the response that is selected after them. */
  function selectAfter(intervals, ...histories) {
    const { replayResponse, progress } = createLeaf(...histories.map((history) => ({ follows: [history] })));
    for (const [id, [startTime, time]] of Object.entries(intervals))
      trackWrite(id, progress.advanceTick(), progress, { startTime, moment: { time } });
    return replayResponse();
  }

  test('accepts them in either order, but not sequential writes', () => {
    expect(selectAfter(OVERLAPPING, 'a b * a b', 'b a * b a')).toBe(0);
    expect(selectAfter(SEQUENTIAL, 'a b * a b', 'b a * b a')).toBe(1);
  });

  test('disregards a write that the request itself overlapped', () => {
    expect(selectAfter({ a: [99, 105] }, '', 'a * a')).toBe(0);
    expect(selectAfter({ a: [98, 99] }, '', 'a * a')).toBe(1);
  });

  test('accepts a full history that lists only one of them', () => {
    const later = Object.fromEntries([...'cdefghi'].map((id, index) => [id, [10 + index, 10 + index]]));
    const histories = ['* i h g f e d c a', '* i h g f e d c b'];
    expect(selectAfter({ ...OVERLAPPING, ...later }, ...histories)).toBe(0);
    expect(selectAfter({ ...SEQUENTIAL, ...later }, ...histories)).toBe(1);
  });
});

describe('selection by order', () => {
  test('replays each response its recorded number of times, and repeats the last', () => {
    const { chooseResponse, replayResponse } = createLeaf({ count: 2 }, {});
    expect(chooseResponse().reason).toBe('Response 1 of 2: it is the next in order.');
    expect([replayResponse(), replayResponse(), replayResponse(), replayResponse()]).toEqual([0, 0, 1, 1]);
    expect(chooseResponse().reason).toBe('Response 2 of 2: it is the last, which repeats.');
  });

  test("reports no reason for a leaf's only response", () => {
    expect(createLeaf({ follows: ['a'] }).chooseResponse()).toEqual({ entry: expect.objectContaining({ index: 0 }) });
  });
});
