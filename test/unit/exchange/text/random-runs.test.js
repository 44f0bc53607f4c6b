import { expect, test } from 'vitest';
import { hasRandomRun } from '../../../../src/matching/fields/volatile-headers.js';
import { isRandomLike } from '../../../../src/redaction/rules/value-heuristics.js';

test.each([
  { run: 'x7Kq2mP9', isId: true, isCredential: true },
  { run: 'abcdef12', isId: true, isCredential: true },
  { run: 'aBcDeFgHiJ', isId: true, isCredential: true },
  { run: 'alpha1bravo2charlie', isId: true, isCredential: true },
  { run: '179800805076', isId: true, isCredential: false },
  { run: 'convertBase64Value', isId: true, isCredential: false },
  { run: 'THROTTLED', isId: false, isCredential: true },
  { run: 'AmazonS3', isId: false, isCredential: true },
  { run: '17980080507', isId: false, isCredential: false },
  { run: 'myProject2024', isId: false, isCredential: false },
  { run: 'cloudflare', isId: false, isCredential: false },
])('classifies $run by the thresholds for ids and for credentials', ({ run, isId, isCredential }) => {
  expect(hasRandomRun(run)).toBe(isId);
  expect(isRandomLike(run, 8)).toBe(isCredential);
});
