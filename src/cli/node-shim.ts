import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { quoteShellWord } from '../input/shell.js';
import { addPreloadOption } from '../preload/node-options.js';

/**
 * A script such as `NODE_OPTIONS=--experimental-vm-modules jest` drops the preload. This writes a `node` below
 * `parentDirectory` that adds it again and runs the next `node` on the path, and returns the `PATH` that starts with it.
 */
export function installNodeShim(parentDirectory: string, preloadPath: string): { PATH?: string } {
  const { PATH } = process.env;
  if (process.platform === 'win32' || !PATH) return {};
  const directory = join(parentDirectory, 'bin');
  // dash drops the variables whose names are not identifiers. With `-p`, bash does not read `BASH_ENV`.
  const interpreter = existsSync('/bin/bash') ? '/bin/bash -p' : '/bin/sh';
  const script = `#!${interpreter}
option=${quoteShellWord(addPreloadOption(undefined, preloadPath))}
case $NODE_OPTIONS in *"$option"*) ;; *) [ -z "$WSREC_URL" ] || export NODE_OPTIONS="$NODE_OPTIONS $option" ;; esac
remaining=\${PATH##*${quoteShellWord(directory)}:}:
while [ -n "$remaining" ]; do
  program=\${remaining%%:*}/node
  [ -f "$program" ] && [ -x "$program" ] && [ "$program" != "$0" ] && exec "$program" "$@"
  remaining=\${remaining#*:}
done
exec ${quoteShellWord(process.execPath)} "$@"
`;
  mkdirSync(directory);
  writeFileSync(join(directory, 'node'), script, { mode: 0o755 });
  return { PATH: `${directory}:${PATH}` };
}
