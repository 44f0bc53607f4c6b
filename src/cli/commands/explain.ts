import { readFileSync } from 'node:fs';
import { Pipeline } from '../../pipeline/pipeline.js';
import { getErrorMessage, UsageError } from '../../exchange/errors.js';
import { replaceInRequest, createReplacements } from '../../exchange/editing/replace.js';
import { createRequest, parseHeaders } from '../../formats/imported-exchange.js';
import type { ExchangeReport } from '../../journal/report.js';
import { Matcher } from '../../matching/matcher.js';
import { Redactor } from '../../redaction/redactor.js';
import { ANY, EDGE_END } from '../../matching/tree/path.js';
import { getMatchLevels } from '../../matching/tree/levels.js';
import type { DirectoryCommand } from '../directory-command.js';
import { formatTable } from '../format.js';
import type { Request } from '../../exchange/request.js';
import { getUpstreamName, parseTargetOrigin, toNamedOrigin } from '../../exchange/routing/named-origin.js';

interface ExplainOptions {
  readonly data?: string;
  readonly header?: string[];
}

const STATE_LABELS = {
  found: '',
  any: 'by a wildcard',
  fallback: 'not recorded; falls back',
  missing: 'not recorded: matching stops here',
};

/** The result of looking up one level of the request in the decision tree. */
interface TreeStep {
  readonly selector: string;
  readonly value: string;
  readonly state: keyof typeof STATE_LABELS;
}

export const explainCommand: DirectoryCommand<ExplainOptions> = {
  usage: 'explain <request...>',
  summary: 'walk a request, given as [METHOD] TARGET, down the tree, and show where it matches or fails',
  sharedFlagNames: ['cassette'],
  flags: {
    '-d, --data <body>': "the request's body, or @FILE, or @- for standard input",
    '-H, --header <header>': '"Name: value"; repeatable',
  },
  examples: [
    'wsrec explain /quotes/IBM',
    `wsrec explain POST /orders -d '{"symbol":"IBM"}'`,
    "wsrec explain /soap -d @request.xml -H 'SOAPAction: GetQuote'",
  ],
  async run({ settings, args, options, logger }) {
    const request = parseRequest(args, options).with({ cassette: settings.cassette });
    const reports: ExchangeReport[] = [];
    const pipeline = new Pipeline(settings, {
      isVerbose: true,
      onExchange: (report) => reports.push(report),
      warn: (text) => logger.warn(text),
      onError: (text) => logger.onError(text),
      onProgress: (...progress) => logger.onProgress(...progress),
    });
    const { result, response, failure, miss } = await pipeline.handle(request);
    const { file, bindings, chosen } = reports[0] ?? {};

    // The tree contains recorded values and placeholders, so the request is mapped and redacted in the same way.
    const matcher = new Matcher(settings.matching);
    const redactor = new Redactor(settings.environment);
    const replacements = createReplacements(new Map(bindings?.map(({ live, recorded }) => [live, recorded])));
    const keyedRequest = matcher.toKeyedRequest(replaceInRequest(request, replacements));
    redactor.learnSecrets(keyedRequest);
    const levels = getMatchLevels(matcher.toKeyedRequest(redactor.redactRequest(keyedRequest)));
    const steps = walkTree(pipeline, levels, !!failure);

    // `explain` must not mark the recording as used, or `prune` would treat it as a test run.
    pipeline.store?.usage.clear();
    pipeline.close();

    const stepLines = formatTable(
      steps.map(({ selector, value, state }) => [
        state === 'missing' ? '✗' : '✓',
        selector,
        value || '(none)',
        STATE_LABELS[state],
      ]),
    );
    return {
      data: { result, steps, file, miss, bindings, chosen },
      lines: [
        ...stepLines,
        '',
        ...(bindings ?? []).map(({ live, recorded }) => `${live} is bound to the recorded ${recorded}`),
        failure?.message ?? `Replays ${response.status} from ${file ?? ''}`,
        ...(chosen ? [chosen] : []),
      ],
      status: failure ? 1 : 0,
    };
  },
};

/** Follows `levels` from the root of the tree, up to the first level that has no recording. */
function walkTree({ store }: Pipeline, levels: ReturnType<typeof getMatchLevels>, hasFailed: boolean): TreeStep[] {
  const steps: TreeStep[] = [];
  let nodes = [''];
  const findChildren = (edge: string): string[] =>
    nodes.map((node) => node + edge).filter((node) => store?.index.listLeavesBelow(node, 1).length);

  for (const { selector, value, edges, isKey, isBlank } of levels) {
    const canFallBack = isKey || selector === 'cassette' || (selector === 'headers' && !hasFailed);
    const exactNodes = findChildren(edges);
    const fallbackNodes = canFallBack ? findChildren(isKey ? ANY + EDGE_END : EDGE_END) : [];
    nodes = [...new Set([...exactNodes, ...fallbackNodes])];

    if (nodes.length > 0) {
      const fallbackState = isKey ? 'any' : 'fallback';
      if (!isBlank) steps.push({ selector, value, state: exactNodes.length > 0 ? 'found' : fallbackState });
      continue;
    }
    if (!hasFailed) break;
    if (!isBlank || selector !== 'cassette') steps.push({ selector, value, state: 'missing' });
    if (steps.length > 0) break;
  }
  return steps;
}

/** Accepts `METHOD TARGET` as one argument or two, or `TARGET` alone. */
function parseRequestLine(args: readonly string[], defaultMethod: string): { method: string; target: string } {
  if (args.length > 2) throw new UsageError('Give the request as [METHOD] TARGET, with its body after --data.');
  const [firstArgument = '', secondArgument] = args;
  if (secondArgument !== undefined) return { method: firstArgument, target: secondArgument };
  if (!/^[A-Za-z]+ /.test(firstArgument)) return { method: defaultMethod, target: firstArgument };
  const [method = '', target = ''] = firstArgument.split(/ +/);
  return { method, target };
}

function parseRequest(args: readonly string[], { data, header = [] }: ExplainOptions): Request {
  const { method, target } = parseRequestLine(args, data === undefined ? 'GET' : 'POST');
  try {
    let headers = parseHeaders(
      header.map((line) => ({ name: line.split(':', 1)[0], value: line.replace(/^[^:]*:? */, '') })),
    );
    const body = data?.startsWith('@') ? readFileSync(data === '@-' ? 0 : data.slice(1)) : Buffer.from(data ?? '');
    // The same default as curl. JSON and XML bodies are detected regardless of Content-Type.
    if (body.length > 0 && !headers.has('content-type'))
      headers = headers.with('Content-Type', 'application/x-www-form-urlencoded');
    const origin = toNamedOrigin(getUpstreamName(parseTargetOrigin(target)));
    return origin
      ? createRequest(method, target.slice(origin.length) || '/', headers, body, { origin })
      : createRequest(method, target, headers, body);
  } catch (error) {
    throw new UsageError(
      `Can't read the request: ${getErrorMessage(error)}. Write it like: POST /orders --data @order.json`,
    );
  }
}
