/** The configuration keys that define stubs. A run that uses none of them loads no other module of `stubs/`. */
export const STUB_KEYS = [
  'include',
  'seed',
  'stubs',
  'tags',
  'vars',
  'datasets',
  'auth',
  'wsdl',
  'openapi',
  'graphql',
] as const;

export type StubKey = (typeof STUB_KEYS)[number];

export const isStubKey = (key: string): key is StubKey => STUB_KEYS.includes(key as StubKey);
