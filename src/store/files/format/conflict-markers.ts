export const CONFLICT_MARKER = /^(<{7}|={7}|>{7})/m;

/** Reconstructs both versions of a file with merge conflicts. The base sections of the `diff3` style are dropped. */
export function splitConflict(text: string): { ours: string; theirs: string } {
  let ours = '';
  let theirs = '';
  // `<` opens our section, `|` the base, `=` theirs, and `>` the text that both versions share.
  let lastMarker = '>';
  for (const line of text.split(/(?<=\n)/)) {
    const marker = /^([<|=>])\1{6}/.exec(line)?.[1];
    if (marker) {
      lastMarker = marker;
      continue;
    }
    if (lastMarker === '>' || lastMarker === '<') ours += line;
    if (lastMarker === '>' || lastMarker === '=') theirs += line;
  }
  return { ours, theirs };
}
