import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { CASSETTE_SEPARATOR } from '../exchange/cassette.js';

/** Longer titles are truncated, so that the full cassette name fits in a header. */
const MAX_TITLE_LENGTH = 120;

/**
 * Converts `title` to one segment of a cassette name. A title that is sanitized or truncated gets a hash suffix to stay
 * unique.
 */
export function toNameSegment(title: string): string {
  const sanitizedTitle = ` ${title} `.replace(/[\p{Cc}\p{Cs}]/gu, ' ').replace(/(?<= )>(?= )/g, '›');
  const truncatedTitle = Array.from(sanitizedTitle.trim()).slice(0, MAX_TITLE_LENGTH).join('');
  if (truncatedTitle === title && title) return title;
  return `${truncatedTitle} #${createHash('sha256').update(title).digest('hex').slice(0, 8)}`.trim();
}

/** Converts the `titles` of one suite, in source order, to segments. Duplicates are numbered, as in `title (2)`. */
export function toUniqueSegments(titles: readonly string[]): string[] {
  const segments = titles.map(toNameSegment);
  const usedSegments = new Set(segments);
  const counts = new Map<string, number>();
  return segments.map((segment) => {
    let count = (counts.get(segment) ?? 0) + 1;
    while (count > 1 && usedSegments.has(`${segment} (${count})`)) count++;
    counts.set(segment, count);
    return count === 1 ? segment : `${segment} (${count})`;
  });
}

/**
 * Returns the cassette name for the test file at `path`. It is relative to the project root, and so independent of the
 * runner's working directory.
 *
 * @param project the runner's project name, if the file runs under several configurations
 */
export function getFileCassette(path: string, project = ''): string {
  const root =
    findAncestorContaining('wsrec.yaml', dirname(path)) ??
    findAncestorContaining('package.json', dirname(path)) ??
    process.cwd();
  const file = relative(root, path).replaceAll(sep, '/');
  return toNameSegment(project ? `${file} [${project}]` : file);
}

export const joinSegments = (...segments: readonly string[]): string => segments.join(CASSETTE_SEPARATOR);

function findAncestorContaining(name: string, directory: string): string | undefined {
  if (existsSync(join(directory, name))) return directory;
  return dirname(directory) === directory ? undefined : findAncestorContaining(name, dirname(directory));
}
