import { getCauseMessage, UsageError, WsrecError } from '../../exchange/errors.js';
import { isJsonObject, parseJsonValue, stringifyJson } from '../../exchange/json-values.js';
import { throwUsageError } from '../../input/validation-error.js';
import { readTextFile } from '../../input/text-file.js';
import { parseHeaderFlags, type StandaloneCommand, printLine, readTextArgument } from '../command.js';
import { formatCount } from '../format.js';

const MAX_BODY_EXCERPT_LENGTH = 2000;

export const graphqlValidateCommand: StandaloneCommand<{ json?: true }> = {
  usage: 'validate <schema> [operations...]',
  summary: 'check a schema, and files of operations against it',
  flags: { '--json': 'print JSON' },
  examples: ['wsrec graphql validate schema.graphql', 'wsrec graphql validate schema.graphql src/*.graphql'],
  async run([schemaFile = '', ...documentFiles], { json }) {
    const { validateDocument, parseSchema } = await import('../../stubs/graphql/schema.js');
    const schemaText = readTextFile(schemaFile);
    const documents = documentFiles.map(readTextFile);
    let errors: string[];
    let counts: Record<string, number> = {};
    try {
      const schema = parseSchema(schemaText, schemaFile);
      const countFields = (type?: { getFields(): object } | null): number =>
        Object.keys(type?.getFields() ?? {}).length;
      counts = {
        types: Object.values(schema.getTypeMap()).filter(({ astNode }) => astNode).length,
        queries: countFields(schema.getQueryType()),
        mutations: countFields(schema.getMutationType()),
        subscriptions: countFields(schema.getSubscriptionType()),
      };
      errors = documents.flatMap((document, i) => validateDocument(schema, document, documentFiles[i] ?? ''));
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      errors = error.message.split('\n');
    }
    const { types = 0, queries = 0, mutations = 0, subscriptions = 0 } = counts;
    const summary = [
      formatCount(types, 'type'),
      formatCount(queries, 'query', 'queries'),
      formatCount(mutations, 'mutation'),
      formatCount(subscriptions, 'subscription'),
    ];
    const fileList = [schemaFile, ...documentFiles].join(', ');
    if (json) printLine(JSON.stringify({ valid: errors.length === 0, ...counts, errors }, null, 2));
    else if (errors.length > 0) printLine(errors.join('\n'), process.stderr);
    else printLine(`${fileList} ${documentFiles.length > 0 ? 'are' : 'is'} valid: ${summary.join(', ')}.`);
    return Number(errors.length > 0);
  },
};

export const graphqlQueryCommand: StandaloneCommand<{ variables?: string; operation?: string; header?: string[] }> = {
  usage: 'query <url> <query>',
  summary: 'send a query or a mutation, given as text, @FILE or -, and print the result',
  flags: {
    '-v, --variables <json>': 'the variables, as JSON or @FILE',
    '-o, --operation <name>': 'which operation of the document to run',
    '-H, --header <line>': 'a header, as "Name: value"; repeatable',
  },
  examples: [
    `wsrec graphql query http://127.0.0.1:8080/graphql '{ books { title } }'`,
    `wsrec graphql query http://127.0.0.1:8080/graphql @book.graphql -v '{"id": "7"}'`,
  ],
  async run([url = '', document = ''], { variables: variablesArgument, operation: operationName, header }) {
    if (!/^https?:/.test(url) || !URL.canParse(url))
      throwUsageError('Give the full URL, such as http://127.0.0.1:8080/graphql.');
    const variables = variablesArgument === undefined ? undefined : parseJsonValue(readTextArgument(variablesArgument));
    if (variablesArgument !== undefined && !isJsonObject(variables))
      throwUsageError('--variables: give a JSON object, such as {"id": "7"}.');
    const headers = new Headers({ 'content-type': 'application/json', accept: 'application/json' });
    for (const [name, value] of parseHeaderFlags('--header', header)) headers.set(name, value);

    const body = stringifyJson({ query: readTextArgument(document), variables, operationName });
    const response = await fetch(url, { method: 'POST', headers, body }).catch((error: unknown) => {
      throw new WsrecError('WSREC_UNREACHABLE', `Can't reach ${new URL(url).origin}: ${getCauseMessage(error)}.`);
    });
    const text = await response.text();
    const result = parseJsonValue(text);
    const isGraphQlResult = isJsonObject(result) && ('data' in result || 'errors' in result);
    if (!isGraphQlResult) {
      const message = isJsonObject(result) ? result.message : undefined;
      const detail = typeof message === 'string' ? message : text.slice(0, MAX_BODY_EXCERPT_LENGTH);
      throw new WsrecError('WSREC_UPSTREAM', `The response is a ${response.status} with no GraphQL result. ${detail}`);
    }
    printLine(stringifyJson(result, 2));
    return Number(!response.ok || 'errors' in result);
  },
};
