import { expect, test } from 'vitest';
import { getHeaderParameter } from '../../../src/exchange/headers.js';

test.each([
  ['text/xml; Charset=utf-16', 'charset', 'utf-16'],
  ['multipart/related; start-info="text/xml; action=\\"urn:a\\""', 'start-info', 'text/xml; action="urn:a"'],
  ['form-data; name="file"; filename="日本.txt"', 'filename', '日本.txt'],
  ['form-data; name="file"; filename="C:\\dir\\a.txt"', 'filename', 'C:\\dir\\a.txt'],
  ['form-data; name = "password"', 'name', 'password'],
  ['form-data; filename="a.txt"', 'name', undefined],
])('parses %s', (header, name, expectedValue) => {
  expect(getHeaderParameter(header, name)).toBe(expectedValue);
});
