import { expect, test } from 'vitest';
import { Body } from '../../../src/exchange/body.js';

const JSON_TEXT = '{"name":"Müller","password":"hunter2"}';

// Redaction finds a secret by the name of its field, so a body that is not parsed would be saved with the secret.
test.each([
  ['Latin-1 with no charset', 'application/json', Buffer.from(JSON_TEXT, 'latin1')],
  ['Latin-1 labelled as UTF-8', 'application/json; charset=utf-8', Buffer.from(JSON_TEXT, 'latin1')],
  ['UTF-8 with an unknown charset', 'application/json; charset=unknown', Buffer.from(JSON_TEXT)],
  ['UTF-16 with a byte order mark', 'application/json', Buffer.from(`\ufeff${JSON_TEXT}`, 'utf16le')],
  ['UTF-16 without a byte order mark', 'application/json', Buffer.from(JSON_TEXT, 'utf16le')],
])('parses the fields of %s', (_, type, bytes) => {
  const { root } = new Body(bytes, type).document;

  expect(root.getChild('name').value).toBe('Müller');
  expect(root.getChild('password').value).toBe('hunter2');
});
