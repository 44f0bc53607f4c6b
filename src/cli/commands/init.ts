import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { getOwn } from '../../exchange/json-values.js';
import { withUsageError, throwUsageError } from '../../input/validation-error.js';
import { formatSuggestion } from '../../input/value-parsers.js';
import { createHelperFile } from '../../runners/helper-files.js';
import type { CommandOutput, DirectoryCommand } from '../directory-command.js';

const SCHEMA_COMMENT = '# yaml-language-server: $schema=node_modules/wsrec/wsrec.schema.json\n';

/** The URL's userinfo is omitted, because the file will be committed. */
const formatAddress = ({ origin, pathname }: URL): string => origin + pathname.replace(/\/$/, '');

function formatUpstreams(urlsByKey: Record<string, URL>): string {
  const lines = Object.entries(urlsByKey).map(([key, url]) => `  ${key}: ${formatAddress(url)}\n`);
  return lines.length > 0 ? `upstreams:\n${lines.join('')}` : '';
}

const renderStarterConfig = (
  upstream: string | undefined,
  upstreamsYaml: string,
  dir: string | undefined,
): string => `# Nothing here is required. A flag overrides its variable, which overrides this file.

# The service to record. \${NAME} reads the environment.
${upstream ? `upstream: ${upstream}` : '# upstream: https://api.example.com'}

# The recordings directory.
${dir ? `dir: ${JSON.stringify(dir)}` : '# dir: recordings'}

# More services. A name gets its own port and sets that variable; a path prefix is stripped.
${upstreamsYaml || '# upstreams: { STRIPE_URL: https://api.stripe.com, /billing: https://billing.example.com }\n'}
# Fields that change from run to run, to ignore in matching. "wsrec learn" finds these.
# ignore: [query:_, $..sentAt]

# Secrets beyond the usual ones, and fields that only look like one.
# redact: [header:x-tenant-key, $..iban]
# keep: [$.password]

# Rules for one operation, by its name or its route.
# operations:
#   GetQuote:
#     key: [//symbol, //currency] # match on these alone
#   POST /orders:
#     ignore: [$.requestId] # match on everything but these
#   GET /jobs/:id:
#     live: true # polling and logins: query the upstream whenever the mode allows it

# Responses for what can't be recorded.
# stubs:
#   - when: { method: POST, path: /pay }
#     reply: { status: 503, delay: 2s }
`;

/** An example client command for each directory under assets/templates. */
const TEMPLATE_EXAMPLES: Record<string, string> = {
  http: 'curl http://127.0.0.1:8080/books/7',
  openapi: 'curl http://127.0.0.1:8080/books/13',
  soap: 'curl "http://127.0.0.1:8080/weather?wsdl"',
  grpc: `wsrec grpc call 127.0.0.1:8080 library.Shelf/GetBook '{"id": "7"}'`,
  graphql: "wsrec graphql query http://127.0.0.1:8080/graphql '{ books { title } }'",
  websocket: 'npx wscat -c ws://127.0.0.1:8080/chat',
};

/** Writes `files`, which maps paths to texts, unless any of them exists. */
function writeNewFiles(files: ReadonlyMap<string, string>, usageLines: readonly string[]): CommandOutput {
  const paths = [...files.keys()];
  const existingFile = paths.find((path) => existsSync(path));
  if (existingFile) throwUsageError(`${existingFile} already exists, and was not changed.`);
  for (const [path, text] of files)
    withUsageError(`Can't write ${path}`, () => {
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, text, { flag: 'wx' });
    });
  return { data: { file: paths[0], files: paths }, lines: [`Wrote ${paths.join(' and ')}.`, ...usageLines] };
}

export const initCommand: DirectoryCommand<{ template?: string; runner?: string }> = {
  usage: 'init',
  summary: 'write a commented wsrec.yaml, one with stubs to start from, or a helper that names tests',
  sharedFlagNames: ['upstream'],
  flags: {
    '--template <name>': `stubs for one protocol: ${Object.keys(TEMPLATE_EXAMPLES).join(', ')}`,
    '--runner <name>': 'write only the helper that names the tests of this runner: go, junit',
  },
  skipsConfigFile: true,
  examples: [
    'wsrec init',
    'wsrec init --upstream https://api.example.com --dir test/recordings',
    'wsrec init --template grpc',
    'wsrec init --runner go',
  ],
  run({ sharedFlags: { config: configFile = 'wsrec.yaml', upstream, addedUpstreams = {}, dir }, options }) {
    const { template: templateName, runner } = options;
    if (runner !== undefined) {
      const otherFlag = ['template', 'upstream', 'dir', 'config'].find((name) => name in options);
      if (otherFlag) throwUsageError(`--runner writes no wsrec.yaml. Run "wsrec init --${otherFlag} …" separately.`);
      const { path, text, usageLines } = createHelperFile(runner, '.');
      return writeNewFiles(new Map([[path, text]]), usageLines);
    }
    const address = upstream && formatAddress(upstream);
    const upstreamsYaml = formatUpstreams(addedUpstreams);
    const directory = dir && relative(dirname(configFile), dir);
    const files = new Map([[configFile, SCHEMA_COMMENT + renderStarterConfig(address, upstreamsYaml, directory)]]);
    const lines: string[] = [];
    if (templateName !== undefined) {
      const exampleCommand =
        getOwn(TEMPLATE_EXAMPLES, templateName) ??
        throwUsageError(
          `--template: there is no "${templateName}". ${formatSuggestion(templateName, Object.keys(TEMPLATE_EXAMPLES))}`,
        );
      const templateDirectory = fileURLToPath(new URL(`../assets/templates/${templateName}`, import.meta.url));
      const settingsYaml =
        (address ? `upstream: ${address}\n` : '') +
        upstreamsYaml +
        (directory ? `dir: ${JSON.stringify(directory)}\n` : '');
      for (const fileName of readdirSync(templateDirectory)) {
        const text = readFileSync(join(templateDirectory, fileName), 'utf8');
        if (fileName === 'wsrec.yaml') files.set(configFile, SCHEMA_COMMENT + settingsYaml + text);
        else files.set(join(dirname(configFile), fileName), text);
      }
      lines.push(`Run "wsrec serve", and try: ${exampleCommand}`);
    }

    return writeNewFiles(files, lines);
  },
};
