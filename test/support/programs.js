import { existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';

const DEBIAN_POSTGRES_ROOT = '/usr/lib/postgresql';
const SEARCH_DIRECTORIES = [
  ...process.env.PATH.split(delimiter),
  '/usr/sbin',
  ...(existsSync(DEBIAN_POSTGRES_ROOT)
    ? readdirSync(DEBIAN_POSTGRES_ROOT).map((version) => join(DEBIAN_POSTGRES_ROOT, version, 'bin'))
    : []),
];

export const findProgram = (name) =>
  SEARCH_DIRECTORIES.map((directory) => join(directory, name)).find((path) => existsSync(path));
