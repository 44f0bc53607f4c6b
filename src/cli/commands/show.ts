import { resolve } from 'node:path';
import type { Body } from '../../exchange/body.js';
import { UsageError } from '../../exchange/errors.js';
import type { HeaderList } from '../../exchange/headers.js';
import type { Entry } from '../../store/files/entry.js';
import type { DirectoryCommand } from '../directory-command.js';

const MAX_LISTED_FILES = 10;

export const showCommand: DirectoryCommand<object> = {
  usage: 'show <recording>',
  summary: "print a recording's exchanges; name it by its file, or by a part of that name",
  examples: ['wsrec show IBM_EUR', 'wsrec show recordings/GetQuote/IBM_EUR-3fa2c1d9.json --json'],
  run({ args: [text = ''], loadCatalog }) {
    const { files, reader } = loadCatalog();
    const exactMatches = files.filter(
      ({ name }) => name === text || resolve(reader.directory.root, name) === resolve(text),
    );
    const [file, ...otherMatches] =
      exactMatches.length > 0
        ? exactMatches
        : files.filter(({ name }) => name.toLowerCase().includes(text.toLowerCase()));
    if (!file) throw new UsageError(`No recording's name contains "${text}". "wsrec ls" lists them.`);
    if (otherMatches.length > 0) {
      const names = [file, ...otherMatches]
        .slice(0, MAX_LISTED_FILES)
        .map(({ name }) => `  ${reader.directory.formatPath(name)}`);
      throw new UsageError(`${otherMatches.length + 1} recordings match "${text}". Name one:\n${names.join('\n')}`);
    }
    const name = reader.directory.formatPath(file.name);
    return {
      data: { file: name, ...file.original },
      lines: [name, ...reader.createEntries(file.name, file.recording).flatMap(formatEntry)],
    };
  },
};

function formatEntry({ recorded, count, request, response }: Entry): string[] {
  const addPrefix = (prefix: string, lines: readonly string[]): string[] =>
    lines.map((line) => `${prefix} ${line}`.trimEnd());
  const formatHeaders = (headers: HeaderList): string[] =>
    headers.entries().map(([name, value]) => `${name}: ${value}`);
  const clientMessages =
    request.clientMessages?.flatMap((message) => (message === 'end' ? ['', '(end)'] : formatBody(message.body))) ?? [];
  return [
    '',
    `# ${recorded}${count > 1 ? `, ${count} times` : ''}`,
    ...addPrefix('>', [
      `${request.method} ${request.origin}${request.target}`,
      ...formatHeaders(request.headers),
      ...formatBody(request.body),
      ...clientMessages,
    ]),
    '',
    ...addPrefix('<', [
      String(response.status),
      ...formatHeaders(response.headers),
      ...response.parts.flatMap(({ body }) => formatBody(body)),
      ...formatHeaders(response.trailers),
    ]),
  ];
}

function formatBody({ size, text }: Body): string[] {
  return size === 0 ? [] : ['', ...(text?.value.trimEnd().split(/\r?\n/) ?? [`(${size} bytes)`])];
}
