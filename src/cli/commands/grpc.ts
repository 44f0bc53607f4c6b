import { resolveDialOptions } from '../../config/dial-options.js';
import { WsrecError } from '../../exchange/errors.js';
import { HeaderList } from '../../exchange/headers.js';
import type { Method } from '../../exchange/protobuf/descriptors.js';
import { isArray, parseJsonValue, stringifyJson } from '../../exchange/json-values.js';
import { throwUsageError, withKeyPath } from '../../input/validation-error.js';
import { parseDuration, parseBaseUrl, formatSuggestion } from '../../input/value-parsers.js';
import type { GrpcClient } from '../../proxy/grpc/grpc-client.js';
import { createDestination } from '../../proxy/upstream/destinations.js';
import { parseHeaderFlags, type StandaloneCommand, printLine, readTextArgument } from '../command.js';

interface GrpcOptions {
  proto?: string[];
  importPath?: string[];
  metadata?: string[];
  ca?: string;
  insecure?: true;
  timeout?: string;
  json?: true;
}

const CONNECT_TIMEOUT_MS = 10_000;

const CONNECTION_FLAGS = {
  '-I, --import-path <directory>': 'where the imports of .proto files are; repeatable',
  '-m, --metadata <line>': 'metadata to send, as "name: value"; repeatable',
  '--ca <file>': 'an additional CA to trust, for an https:// address',
  '--insecure': "don't verify the server's certificate",
};

async function createClient(address: string, { ca, insecure, metadata }: GrpcOptions): Promise<GrpcClient> {
  const url = parseBaseUrl(address.includes('://') ? address : `http://${address}`);
  const { GrpcClient } = await import('../../proxy/grpc/grpc-client.js');
  const { Dialer } = await import('../../proxy/upstream/dialer.js');
  const dialOptions = resolveDialOptions({ upstreamCa: ca, insecure }, process.env);
  const dialer = new Dialer({ ...dialOptions, timeout: CONNECT_TIMEOUT_MS }, () => false);
  return new GrpcClient(createDestination(url), HeaderList.from(parseHeaderFlags('--metadata', metadata)), dialer);
}

/** Loads methods from the .proto `files`, or else by reflection: those of `service` if it is listed, otherwise all. */
async function loadMethods(
  files: readonly string[],
  client: GrpcClient | undefined,
  options: GrpcOptions,
  service?: string,
): Promise<Map<string, Method>> {
  const { indexMethods } = await import('../../exchange/protobuf/descriptors.js');
  if (files.length > 0 || !client) {
    const { loadProtos } = await import('../../input/protos.js');
    return indexMethods(await loadProtos(files, options.importPath));
  }
  const { fetchFileDescriptors, listServices } = await import('../../proxy/grpc/reflection.js');
  const services = (await listServices(client)).filter((name) => !name.startsWith('grpc.reflection.'));
  if (services.length === 0)
    throw new WsrecError(
      'WSREC_UPSTREAM',
      `${client.address} lists no services${client.lastFailure && ` (${client.lastFailure})`}. If it has no reflection, give its .proto file.`,
    );
  const selectedServices = service && services.includes(service) ? [service] : services;
  const descriptors = await Promise.all(selectedServices.map((name) => fetchFileDescriptors(name, client)));
  return indexMethods(descriptors.flat());
}

export const grpcListCommand: StandaloneCommand<GrpcOptions> = {
  usage: 'list <source...>',
  summary: 'list the services and methods in .proto files, or of a server that has reflection',
  flags: { ...CONNECTION_FLAGS, '--json': 'print JSON' },
  examples: ['wsrec grpc list protos/shop.proto -I protos', 'wsrec grpc list 127.0.0.1:8080'],
  async run(sources, options) {
    const address = sources.find((source) => /:\d+$|:\/\//.test(source));
    const client = address === undefined ? undefined : await createClient(address, options);
    const methods = await loadMethods(client ? [] : sources, client, options).finally(() => client?.close());
    const rows = [...methods].map(([path, { input, output, isClientStreaming, isServerStreaming }]) => {
      const [, service = '', method = ''] = path.split('/');
      return {
        service,
        method,
        input: input.name,
        output: output.name,
        clientStreams: isClientStreaming,
        serverStreams: isServerStreaming,
      };
    });
    const lines = rows.flatMap(({ service, method, input, output, clientStreams, serverStreams }, i) => [
      ...(service === rows[i - 1]?.service ? [] : [service]),
      `  ${method}(${clientStreams ? 'stream ' : ''}${input}) returns (${serverStreams ? 'stream ' : ''}${output})`,
    ]);
    printLine(options.json ? JSON.stringify(rows, null, 2) : lines.join('\n') || 'There are no services.');
    return 0;
  },
};

export const grpcCallCommand: StandaloneCommand<GrpcOptions> = {
  usage: 'call <address> <method> [json]',
  summary: 'call a method with a message, given as JSON, @FILE or -, and print each response; a list is a stream',
  flags: {
    '--proto <file>': 'a .proto file, for a server with no reflection; repeatable',
    ...CONNECTION_FLAGS,
    '--timeout <duration>': 'the deadline (default: 60s)',
  },
  examples: [`wsrec grpc call 127.0.0.1:8080 shop.Orders/Get '{"id": "7"}' -m 'authorization: Bearer test'`],
  async run([address = '', name = '', text = '{}'], options) {
    const input = parseJsonValue(readTextArgument(text)) ?? throwUsageError('The message is not valid JSON.');
    const timeout = withKeyPath('--timeout', () => parseDuration(options.timeout ?? '60s'));
    // Accepts `/shop.Orders/Get`, `shop.Orders/Get` and `shop.Orders.Get`.
    const methodName = name.replace(/^\//, '').replace(/\.(?=\w+$)/, (dot) => (name.includes('/') ? dot : '/'));
    const client = await createClient(address, options);
    try {
      const methods = await loadMethods(options.proto ?? [], client, options, methodName.split('/')[0]);
      const method = methods.get(`/${methodName}`);
      if (!method) {
        const methodNames = [...methods.keys()].map((path) => path.slice(1));
        throwUsageError(`There is no method ${methodName}. ${formatSuggestion(methodName, methodNames)}`);
      }
      if (isArray(input) && !method.isClientStreaming)
        throwUsageError(`${methodName} takes one message, and not a list.`);
      const { toMessage } = await import('../../stubs/grpc/messages.js');
      const { decodeMessage, encodeMessage } = await import('../../exchange/protobuf/codec.js');
      const messages = [input]
        .flat()
        .map((message) => encodeMessage(method.input, toMessage(method.input, message, method)));
      const failure = await client.call(`/${methodName}`, messages, timeout, (bytes) =>
        printLine(stringifyJson(decodeMessage(method.output, bytes), 2)),
      );
      if (failure) throw new WsrecError('WSREC_UPSTREAM', failure);
      return 0;
    } finally {
      client.close();
    }
  },
};
