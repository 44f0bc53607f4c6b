import { expect, test } from 'vitest';
import { Destinations } from '../../../src/preload/destinations.js';

const destinations = new Destinations({
  WSREC_URL: 'http://127.0.0.1:8080',
  WSREC_ORIGINS: 'http://127.0.0.1:8081',
  WSREC_PASSTHROUGH: 'telemetry.example',
  WSREC_APPLICATIONS: 'http://localhost:3000',
  WSREC_FORWARDING: JSON.stringify({ proxy: 'http://127.0.0.1:8080', direct: ['[::1]:9200', 'localhost'] }),
});

test.each([
  ['http://localhost:8081/orders', 'wsrec'],
  ['https://api.example/orders', 'wsrec'],
  ['http://localhost:3000/', 'application'],
  ['http://localhost:3001/', undefined],
  ['http://[::1]:9200/', undefined],
  ['https://eu.telemetry.example/', undefined],
  ['http://127.0.0.1:8080/__wsrec/c/own/orders', undefined],
])('a request to %s is handled by %s', (url, expected) => {
  expect(destinations.getHandler(new URL(url))).toBe(expected);
});
