import { expect, test } from 'vitest';
import { assignNamedPorts } from '../../../src/config/named-ports.js';

const SETTINGS = {
  upstreams: new Map([['C', new URL('http://c.test')]]),
  upstreamNames: ['C'],
  port: 8080,
  ports: new Map([['B', 8082]]),
  environment: {},
};
const listPorts = (hasConsecutivePorts, names) =>
  Object.fromEntries(assignNamedPorts({ ...SETTINGS, hasConsecutivePorts }, names, expect.unreachable));

test('assigns consecutive or free ports around the fixed ones', () => {
  expect(listPorts(true, ['C', 'B', 'A'])).toEqual({ A: 8081, B: 8082, C: 8083 });
  expect(listPorts(false, ['C', 'B', 'A'])).toEqual({ A: 0, B: 8082, C: 0 });
});

test('rejects names that differ only in case', () => {
  expect(() => listPorts(true, ['B', 'c'])).toThrow('C and c differ only in case');
});
