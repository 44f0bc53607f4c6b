import { decodeBase64Text } from '../exchange/encoding/base64.js';
import { groupBy } from '../exchange/group-by.js';
import { TextFinder } from '../exchange/text/text-finder.js';
import type { RequestForm } from '../matching/generated/request-form.js';
import type { Matcher } from '../matching/matcher.js';
import type { Entry } from '../store/files/entry.js';
import { listNewIds } from './issued-ids.js';
import { getRequestSummary } from './request-summary.js';
import { VariableSet, type Wildcard } from './template.js';
import { createTemplatedRequest, isAcceptedWrite, type TemplatedRequest } from './trace.js';
import { getVariableKey, listScopedKeys, type Variable } from './variables.js';

/** Exchanges that are linked by variables, and so probably are one test. */
export interface ExchangeGroup {
  /** Sorted by the start of each request. */
  readonly entries: readonly Entry[];
  readonly variables: readonly Variable[];
  /** Whether a request contains a generated value, or a name with a clock reading. */
  readonly hasNames: boolean;
  /** Whether a request contains any variable or clock reading. */
  readonly hasWildcards: boolean;
}

/** A node of a disjoint-set forest. */
interface Member {
  parent: Member | undefined;
  readonly request: TemplatedRequest;
  readonly variables: Variable[];
}

interface Issuance {
  readonly variable: Variable;
  readonly issuer: Member;
  /** Whether a request contained the value before any response did, so that it links nothing. */
  readonly isConstant: boolean;
}

/** Separates the tokens in which an issued id is looked for. */
const TOKEN_SEPARATOR = /[^\w.~-]+/;
/** An id of this length is also recognized inside a longer token. */
const MIN_EMBEDDED_LENGTH = 16;

export const isName = ({ kind }: Wildcard): boolean => kind === 'generated' || kind === 'name';

/**
 * Partitions `entries`. An exchange joins the group of a generated value in its request, or else that of the latest
 * exchange which issued one of its values. The exchanges of one trace file stay together.
 *
 * @param generated values that are known to be generated, beside those that the files list
 */
export function groupExchanges(
  entries: readonly Entry[],
  generated: readonly Variable[],
  matcher: Matcher,
): ExchangeGroup[] {
  const listedValues = [...new Set(entries.map((entry) => entry.generated))].flatMap((values) => values ?? []);
  const traceVariables = [...new Set(entries.map(({ recording }) => recording.variables))].flatMap(
    (list) => list ?? [],
  );
  const declaredValues = matcher.rules.hasGeneratedSelectors
    ? entries.flatMap((entry) =>
        getRequestSummary(entry, matcher).messages.flatMap((message) => message.declaredValues),
      )
    : [];
  const variables = new VariableSet([
    ...[...listedValues, ...declaredValues].map((value) => ({ value })),
    ...traceVariables.filter(({ issued }) => !issued),
    ...generated,
  ]);
  const linker = new Linker(variables);
  const members = entries
    .map((entry) => ({ entry, startTime: entry.startTime }))
    .sort((a, b) => a.startTime - b.startTime)
    .map(({ entry }) => linker.add(createTemplatedRequest(entry, variables, matcher)));
  return [...groupBy(members, findRoot).values()].map((group) => {
    const wildcards = group.flatMap(({ request }) => request.wildcards);
    const variablesByKey = new Map(group.flatMap((member) => member.variables).map((v) => [getVariableKey(v), v]));
    return {
      entries: group.map(({ request }) => request.entry),
      variables: [...variablesByKey.values()],
      hasNames: wildcards.some(isName),
      hasWildcards: wildcards.length > 0,
    };
  });
}

/** Links each exchange to earlier ones. Add them in order of their start. */
class Linker {
  /** The first member with each name, or from each trace file. */
  readonly #membersByName = new Map<string, Member>();
  readonly #issuances = new Map<string, Issuance>();
  readonly #longIds = new TextFinder();
  /** By each token that a request contained before any response did. The client knows those without being told. */
  readonly #firstSenders = new Map<string, Member>();

  constructor(private readonly variables: VariableSet) {}

  add(request: TemplatedRequest): Member {
    const { entry, wildcards } = request;
    const variables = wildcards.flatMap(({ key, value }) => this.variables.get(key) ?? this.variables.get(value) ?? []);
    const member: Member = { parent: undefined, request, variables };
    // The session id of a long-polling transport identifies a connection, which has its own replay rules.
    const { isTransport } = request.summary;
    const names = wildcards.filter(isName).map(({ key }) => key);
    if (entry.isInTrace) names.push(`\0${entry.file}`);
    const relatives = names.flatMap((name) => this.#membersByName.get(name) ?? []);
    for (const name of names) if (!this.#membersByName.has(name)) this.#membersByName.set(name, member);

    const issuances = isTransport ? [] : this.#findIssuances(member);
    for (const relative of relatives.length > 0
      ? relatives
      : issuances.flatMap(({ issuer, isConstant }) => (isConstant ? [] : issuer)))
      merge(relative, member);
    // A hash that one test has hard-coded may still be issued to another.
    const isInGroup = (other: Member | undefined): boolean => !!other && findRoot(other) === findRoot(member);
    for (const { issuer, variable } of issuances)
      if (isInGroup(issuer) && !isInGroup(this.#firstSenders.get(getVariableKey(variable)))) variables.push(variable);

    const isWrite = isAcceptedWrite(request);
    const isLinked = member.parent !== undefined || names.length > 0;
    if (!isTransport && (isWrite || isLinked)) this.#trackIssuedIds(member, isWrite);
    return member;
  }

  #findIssuances(member: Member): Issuance[] {
    const { templates } = member.request;
    const issuances: Issuance[] = [];
    const forms = templates.flatMap(([template]) => template?.form ?? []);
    const embeddedIds = forms.flatMap(({ texts }) => texts.flatMap((text) => this.#longIds.find(text)));
    for (const key of new Set([...forms.flatMap(listIdKeys), ...embeddedIds.map(({ value }) => value)])) {
      const issuance = this.#issuances.get(key);
      if (issuance) issuances.push(issuance);
      else if (!key.includes('\0') && !this.#firstSenders.has(key)) this.#firstSenders.set(key, member);
    }
    return issuances;
  }

  /** A read, such as a list, may repeat the ids of other tests, so it does not take an id over from its issuer. */
  #trackIssuedIds(issuer: Member, isWrite: boolean): void {
    for (const { value, field } of listNewIds(issuer.request, this.variables)) {
      const variable = { value, issued: true, field };
      const key = getVariableKey(variable);
      if (isWrite || !this.#issuances.has(key))
        this.#issuances.set(key, { variable, issuer, isConstant: this.#firstSenders.has(key) });
      if (value.length >= MIN_EMBEDDED_LENGTH) this.#longIds.add(value);
    }
  }
}

/** Returns the variable keys that the values in `form` would have if they were issued ids. */
function listIdKeys(form: RequestForm): string[] {
  return form.texts.flatMap((text, index) => [
    ...(/\d/.test(text) ? [...listScopedKeys(form, index), text, ...text.split(TOKEN_SEPARATOR)] : []),
    ...(decodeBase64Text(text)?.split(TOKEN_SEPARATOR) ?? []),
  ]);
}

function findRoot(member: Member): Member {
  let root = member;
  while (root.parent) root = root.parent;
  if (root !== member) member.parent = root;
  return root;
}

function merge(first: Member, second: Member): void {
  const firstRoot = findRoot(first);
  const secondRoot = findRoot(second);
  if (firstRoot !== secondRoot) secondRoot.parent = firstRoot;
}
