import { isBuffered, getResponseMessages, type Response } from '../exchange/response.js';
import type { Message, ClientMessage } from '../exchange/request.js';
import type { Selector } from '../exchange/selectors/selector.js';
import { findTypoCorrection } from '../input/value-parsers.js';
import { toMessageRequest, type ClassifiedRequest, type Matcher } from '../matching/matcher.js';
import type { Rule } from '../matching/rules.js';

/** The selector lists that are audited, and whether each also applies to responses. */
const AUDITED_LISTS = { key: false, match: false, ignore: true, redact: true } as const;
type ListName = keyof typeof AUDITED_LISTS;

interface ConfiguredSelector {
  /** The operation pattern that it is configured under, or `undefined` if it applies to all operations. */
  readonly pattern: string | undefined;
  readonly list: ListName;
  readonly text: string;
}

/** A selector that matched no field, or, without `text`, an operation pattern that matched no request. */
export interface UnusedRule extends Partial<ConfiguredSelector> {
  /** A similar name from the traffic, in case the rule has a typo. */
  readonly suggestion: string | undefined;
}

/** Names are collected only for typo suggestions, so a sample is enough. */
const MAX_NAMES = 2000;
const MAX_SAMPLED_EXCHANGES = 200;

/** Finds the operation patterns and selectors that matched nothing in a run that saves. */
export class RuleAudit {
  #unusedSelectors: ConfiguredSelector[];
  readonly #unmatchedPatterns: Set<string>;
  readonly #fieldNames = new Set<string>();
  readonly #operationNames = new Set<string>();
  #exchangeCount = 0;

  constructor(private readonly matcher: Matcher) {
    const { options } = matcher.rules;
    const operations = Object.entries(options.operations ?? {});
    this.#unusedSelectors = [
      ...listSelectors(undefined, options),
      ...operations.flatMap(([pattern, lists]) => listSelectors(pattern, lists)),
    ];
    this.#unmatchedPatterns = new Set(operations.map(([pattern]) => pattern));
  }

  observeExchange(
    classified: ClassifiedRequest,
    clientMessageList: readonly ClientMessage[] | undefined,
    response: Response | undefined,
  ): void {
    if (this.#unusedSelectors.length === 0 && this.#unmatchedPatterns.size === 0) return;
    const responses = response && isBuffered(response) ? getResponseMessages(response) : [];
    // Each message of a conversation may be an operation of its own.
    const clientMessages = (clientMessageList ?? []).flatMap((message) =>
      message === 'end' ? [] : this.matcher.classify(toMessageRequest(classified.request, message.body)),
    );
    const requests = [classified, ...clientMessages];
    const rulesWithResponse = new Set<Rule>();
    for (const { request, captures, rule, route, operation } of requests) {
      for (const pattern of [rule.pattern, route?.text]) this.#unmatchedPatterns.delete(pattern ?? '');
      if (this.#operationNames.size < MAX_NAMES)
        this.#operationNames.add(operation || `${request.method} ${request.path}`);
      const responseMessages = rulesWithResponse.has(rule) ? [] : responses;
      rulesWithResponse.add(rule);
      const hasMatch = (selector: Selector, list: ListName): boolean =>
        selector.select(request, captures).length > 0 ||
        (AUDITED_LISTS[list] && responseMessages.some((message) => selector.select(message).length > 0));
      this.#unusedSelectors = this.#unusedSelectors.filter(({ pattern, list, text }) => {
        const isApplicable = pattern === undefined || pattern === rule.pattern;
        const selector = isApplicable ? rule[list]?.find((candidate) => candidate.text === text) : undefined;
        return !selector || !hasMatch(selector, list);
      });
    }
    if (this.#exchangeCount++ >= MAX_SAMPLED_EXCHANGES || this.#unusedSelectors.length === 0) return;
    for (const message of [...requests.map(({ request }) => request), ...responses]) this.#collectFieldNames(message);
    for (const { name } of classified.request.query.children) this.#addFieldName(name);
  }

  /** Returns nothing for a run without requests, which is no evidence about the rules. */
  findUnusedRules(): UnusedRule[] {
    if (this.#exchangeCount === 0) return [];
    const patterns = [...this.#unmatchedPatterns].map((pattern) => ({
      pattern,
      suggestion: findTypoCorrection(pattern, [...this.#operationNames]),
    }));
    const selectors = this.#unusedSelectors
      .filter(({ pattern }) => pattern === undefined || !this.#unmatchedPatterns.has(pattern))
      .map((selector) => {
        const name = /([\w-]+)\W*$/.exec(selector.text)?.[1] ?? '';
        return {
          ...selector,
          suggestion: name.length > 2 ? findTypoCorrection(name, [...this.#fieldNames]) : undefined,
        };
      });
    return [...patterns, ...selectors];
  }

  #collectFieldNames({ headers, body }: Message): void {
    for (const root of [...headers.fields, body.document.root]) root.walk(({ name }) => this.#addFieldName(name));
  }

  #addFieldName(name: string): void {
    if (name && this.#fieldNames.size < MAX_NAMES) this.#fieldNames.add(name);
  }
}

function listSelectors(
  pattern: string | undefined,
  lists: Partial<Record<ListName, readonly string[]>>,
): ConfiguredSelector[] {
  const listNames = Object.keys(AUDITED_LISTS) as ListName[];
  return listNames.flatMap((list) => lists[list]?.map((text) => ({ pattern, list, text })) ?? []);
}
