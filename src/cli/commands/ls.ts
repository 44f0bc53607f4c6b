import { matchesText, buildOutline } from '../../store/listing/outline.js';
import type { DirectoryCommand } from '../directory-command.js';
import { formatTable } from '../format.js';

export const lsCommand: DirectoryCommand<object> = {
  usage: 'ls [text]',
  summary: 'list the recordings, or those whose file or request contains some text',
  examples: ['wsrec ls', 'wsrec ls GetQuote --json'],
  run({ args: [text = ''], loadCatalog }) {
    const catalog = loadCatalog();
    const recordings = catalog.leaves.map(
      ({ keyed, entries }) => buildOutline(keyed, entries, (file) => catalog.formatPath(file)).info,
    );
    const data = recordings.filter((info) => matchesText(info, text));
    const rows = data.map(({ file, method, target, operation = '', statuses, recorded }) => [
      `${method} ${target} ${operation}`.trimEnd(),
      statuses.length > 4 ? `${statuses.slice(0, 3).join(' ')} … (${statuses.length})` : statuses.join(' '),
      recorded.slice(0, 10),
      file,
    ]);
    return { data, lines: formatTable(rows) };
  },
};
