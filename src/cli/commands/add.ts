import { existsSync } from 'node:fs';
import { getCauseMessage, WsrecError } from '../../exchange/errors.js';
import {
  isArray,
  isJsonObject,
  toArray,
  parseJsonValue,
  parseJsonWithLiterals,
  toText,
  type JsonObject,
  stringifyJson,
} from '../../exchange/json-values.js';
import { throwUsageError, withKeyPath } from '../../input/validation-error.js';
import { parseBaseUrl } from '../../input/value-parsers.js';
import type { SourceDocument } from '../../input/yaml-file.js';
import { ADMIN_PREFIX, CASSETTE_HEADER } from '../../proxy/routing/addressing.js';
import { parseHeaderFlags, type StandaloneCommand, printLine, readTextArgument } from '../command.js';
import { findDetachedInstances } from '../detached.js';

type StringFlags<Name extends string> = Partial<Record<Name, string>>;
type ResponseFlags = StringFlags<'status' | 'body' | 'json' | 'fault'> & { header?: string[] };
type StubFlags = StringFlags<'id' | 'times' | 'method' | 'path' | 'operation' | 'delay'> &
  ResponseFlags & { echo?: true };

export const addCommand: StandaloneCommand<StubFlags & StringFlags<'url' | 'cassette' | 'adminToken'>> = {
  usage: 'add [stubs]',
  summary: 'add stubs to a running wsrec, from flags or from YAML: a file, the text itself, or - for standard input',
  flags: {
    '--method <method>': 'match this request method',
    '--path <path>': 'match this path pattern, such as /orders/:id',
    '--operation <name>': 'match this SOAP, GraphQL, JSON-RPC or gRPC operation',
    '--status <status>': 'the response status (default: 200)',
    '-H, --header <line>': 'a response header, as "Name: value"; repeatable',
    '--body <text>': 'the response body as text, or @FILE',
    '--json <json>': 'the response body as JSON, or @FILE',
    '--delay <duration>': 'wait before responding, such as 2s or 100ms..300ms',
    '--fault <fault>': 'reset, hang, empty or truncate',
    '--echo': 'accept a WebSocket and echo each message',
    '--times <count>': 'respond at most this many times',
    '--id <id>': "the stub's id (default: generated)",
    '--cassette <name>': 'respond only in this cassette',
    '--url <url>': 'the URL of wsrec (default: WSREC_URL, a detached instance, or port 8080)',
    '--admin-token <token>': 'the bearer token for the admin API',
  },
  examples: [
    `wsrec add --method GET --path /orders/:id --json '{"id": "{{request.params.id}}"}'`,
    'wsrec add --path /pay --status 503 --times 2',
    'wsrec add --path /ws --echo',
    'wsrec add stubs/outage.yaml',
  ],
  async run([source], options) {
    const { env } = process;
    const { cassette = env.WSREC_CASSETTE, adminToken = env.WSREC_ADMIN_TOKEN } = options;
    const stubFromFlags = buildStub(options);
    if (source !== undefined && omitIfEmpty(stubFromFlags))
      throwUsageError('Give the stub by flags or as YAML, and not both.');
    const documents = source === undefined ? [] : await readStubs(source);
    const stubs = source === undefined ? [stubFromFlags] : documents.map(({ value }) => value);
    const address = options.url ?? (env.WSREC_URL || (await findDetachedUrl()));
    const baseUrl = withKeyPath('--url', () => parseBaseUrl(address)).href.replace(/\/$/, '');

    const headers = {
      'content-type': 'application/json',
      ...(cassette && { [CASSETTE_HEADER]: encodeURIComponent(cassette) }),
      ...(adminToken && { authorization: `Bearer ${adminToken}` }),
    };
    const response = await fetch(`${baseUrl}${ADMIN_PREFIX}/stubs`, {
      method: 'POST',
      headers,
      body: stringifyJson(stubs.length === 1 ? stubs[0] : stubs),
    }).catch((error: unknown) => {
      const cause = getCauseMessage(error);
      throw new WsrecError('WSREC_UNREACHABLE', `No wsrec responds at ${baseUrl}: ${cause}. Start one, or give --url.`);
    });
    const responseBody = parseJsonValue(await response.text());
    if (response.status !== 201) {
      const errorBody: JsonObject = isJsonObject(responseBody) ? responseBody : {};
      const { message = `${baseUrl} responded with status ${response.status}. Is it wsrec?`, field } = errorBody;
      // `field` is a key path such as `[2].when.path`. Its index and first key locate the error in the YAML source.
      const [, index = 0, key = ''] = /^(?:\[(\d+)\]\.?)?(\w*)/.exec(toText(field)) ?? [];
      const location = field !== undefined && documents[Number(index)]?.locate([key]);
      throwUsageError(`${location ? `${location}: ` : ''}${toText(message)}`);
    }
    for (const stub of toArray(responseBody)) printLine(isJsonObject(stub) ? toText(stub.id) : '');
    return 0;
  },
};

async function findDetachedUrl(): Promise<string> {
  const instances = await findDetachedInstances();
  if (instances.length > 1) throwUsageError('More than one wsrec is detached here. Pick one with --url.');
  return instances[0]?.url ?? 'http://127.0.0.1:8080';
}

const omitIfEmpty = (values: JsonObject): JsonObject | undefined =>
  stringifyJson(values) === '{}' ? undefined : values;

function buildResponse({ status, header, body, json, fault }: ResponseFlags): JsonObject | undefined {
  const value = json === undefined ? undefined : parseJsonWithLiterals(readTextArgument(json));
  if (json !== undefined && value === undefined) throwUsageError('--json: this is not valid JSON.');
  const headers = header && Object.fromEntries(parseHeaderFlags('--header', header));
  return omitIfEmpty({ status, headers, body: body && readTextArgument(body), json: value, fault });
}

function buildStub({ id, times, method, path, operation, delay, echo, ...responseFlags }: StubFlags): JsonObject {
  const when = omitIfEmpty({ method, path, operation });
  const needsDefaultResponse = when && !echo && !delay;
  return {
    id,
    times,
    when,
    delay,
    ...(echo && { conversation: { echo } }),
    reply: buildResponse(responseFlags) ?? (needsDefaultResponse ? {} : undefined),
  };
}

/** Returns one document per stub. A YAML document may be a stub, an array of stubs, or a map with the key `stubs`. */
async function readStubs(argument: string): Promise<SourceDocument[]> {
  const { parseYaml, readYamlFile } = await import('../../input/yaml-file.js');
  const isFile = existsSync(argument) || !/^[-@]|:/.test(argument);
  const documents = isFile ? readYamlFile(argument) : parseYaml(readTextArgument(argument), 'the stub');
  return documents.flatMap(({ value, locate }) => {
    const isWrapped = isJsonObject(value) && 'stubs' in value;
    const otherKey = isWrapped && Object.keys(value).find((key) => key !== 'stubs');
    if (otherKey)
      throwUsageError(`Only stubs can be added, and not "${otherKey}". Put the file under "include" in wsrec.yaml.`);
    const stubs = isWrapped ? value.stubs : value;
    const basePath = isWrapped ? ['stubs'] : [];
    return toArray(stubs).map((stub, i) => ({
      value: stub,
      locate: (path) => locate([...basePath, ...(isArray(stubs) ? [i] : []), ...path]),
    }));
  });
}
