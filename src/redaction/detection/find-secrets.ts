import type { Body, Document } from '../../exchange/body.js';
import { Field, NO_FIELDS } from '../../exchange/field.js';
import { type Message, Request } from '../../exchange/request.js';
import type { Selector } from '../../exchange/selectors/selector.js';
import { createAlphabet, findNextRun } from '../../exchange/text/character-runs.js';
import {
  type Container,
  type ContainerChain,
  MAX_CONTAINER_DEPTH,
  unwrapBody,
  unwrapDocument,
  unwrapField,
} from '../containers.js';
import { isPlaceholder } from '../placeholder.js';
import { findMatchingRow, findOtherHeaderRow, findRowsByName, isExempt, isSecretName } from '../rules/lookup.js';
import type { FieldContext, MessageSide, NameLocation } from '../rules/predicates.js';
import type { Row, Verdict } from '../rules/table.js';
import { isRandomLike } from '../rules/value-heuristics.js';
import { type Evidence, isRealSecret, type ScannedRequest, type Secret, type SecretRule } from '../secret.js';
import {
  type EmbeddedSecret,
  findEmbeddedSecrets,
  findPathSecrets,
  findSubprotocolSecrets,
  getJwtSignatureOffset,
  MIN_EMBEDDED_LENGTH,
} from './embedded-secrets.js';
import { createFieldSelector } from './field-selector.js';

/** Receives a value that is not redacted in its entirety, with the table's verdict on it. */
export type UnredactedListener = (
  field: Field,
  verdict: Verdict | undefined,
  getSelector: () => string | undefined,
) => void;

export interface SearchOptions {
  /** When searching a response, its request. */
  readonly request?: ScannedRequest;
  readonly onUnredacted?: UnredactedListener;
}

/** Finds the secrets that can be detected from `message` alone, without those that the run has already seen. */
export function findSecrets(
  message: Message,
  rule: SecretRule,
  captures = NO_FIELDS,
  options?: SearchOptions,
): Secret[] {
  const finder = new SecretFinder(message, rule, captures, options);
  for (const header of message.headers.fields) finder.visitHeader(header);
  if (message instanceof Request) {
    finder.visitPath(message);
    finder.visitField(message.query, 'parameter');
  }
  finder.visitBody(message.body);
  return finder.secrets;
}

/** Finds the secrets in one message of the response to `request`, excluding placeholders and empty values. */
export const findResponseSecrets = (
  message: Message,
  request: ScannedRequest,
  onUnredacted?: UnredactedListener,
): Secret[] => findSecrets(message, request.rule, NO_FIELDS, { request, onUnredacted }).filter(isRealSecret);

/** A body with none of these hints and no run as long as a token contains no secret, so it need not be parsed. */
const SECRET_HINTS = /pass|pw|secret|token|key|assertion|sig|credential|secure|"data"|[@%]|\\u|&#/i;
const TOKEN_ALPHABET = createAlphabet(/[\w+/-]/);
const hasSecretHint = (text: string): boolean => findNextRun(text, TOKEN_ALPHABET, 16) >= 0 || SECRET_HINTS.test(text);

export const canContainSecrets = (body: Body, rule: SecretRule): boolean =>
  body.size > 0 && (rule.redact.length > 0 || body.matchesText(hasSecretHint));

const isSignedForm = ({ format, root }: Document): boolean => format === 'form' && !!root.getChild('AWSAccessKeyId');

const isLoginRequest = ({ secrets }: ScannedRequest): boolean =>
  secrets.some(
    ({ location, field, evidence }) => (location === 'field' && evidence === 'name') || /^basic /i.test(field.value),
  );

function getMessageSide({ request }: SearchOptions): MessageSide {
  if (!request) return 'request';
  return isLoginRequest(request) ? 'login' : 'response';
}

/** Whether `row` makes a field and all its descendants secret. */
const isSecretRow = (row: Row | undefined): row is Row => row?.verdict === 'secret' || row?.verdict === 'vault';

const toSecretLocation = (location: NameLocation): Secret['location'] => (location === 'header' ? 'header' : 'field');

const SIMPLE_CONTENT_TYPE = /^[a-z]+\/[a-z+.-]+(; ?charset=[\w-]{1,12})?$/;
const MIN_CONTAINER_LENGTH = 12;

/** The secret field that is, or encloses, the visited field. */
interface SecretAncestor {
  readonly name: string;
  /** `undefined` if a `redact` selector selected the field. */
  readonly row?: Row;
}

class SecretFinder {
  readonly secrets: Secret[] = [];
  readonly #redactFields: ReadonlySet<Field> | undefined;
  readonly #keepFields: ReadonlySet<Field> | undefined;
  readonly #generatedFields: ReadonlySet<Field> | undefined;
  readonly #side: MessageSide;
  #parents: Field[] = [];
  #containerChain: ContainerChain | undefined;
  #depth = 0;

  constructor(
    private readonly message: Message,
    rule: SecretRule,
    private readonly captures: readonly Field[],
    private readonly options: SearchOptions = {},
  ) {
    this.#redactFields = this.#selectFields(rule.redact);
    this.#keepFields = this.#selectFields(rule.keep);
    this.#generatedFields = this.#selectFields(rule.generated);
    this.#side = getMessageSide(options);
  }

  visitHeader(header: Field): void {
    const { name, value, children: cookies } = header;
    const isSelected = this.#redactFields?.has(header);
    const isSafe = this.#keepFields?.has(header) || (name === 'content-type' && SIMPLE_CONTENT_TYPE.test(value));
    if (isSafe && !isSelected) return;
    for (const cookie of cookies) {
      if (isSelected || this.#redactFields?.has(cookie) || !this.#keepFields?.has(cookie))
        this.#addSecret(cookie, cookie.name, 'cookie');
    }
    if (cookies.length > 0) return;
    const row = this.#findRow(header, 'header');
    if (isSelected || row?.verdict === 'secret') {
      // The scheme is kept for readability: `Bearer redacted-authorization`.
      const scheme = name.endsWith('authorization') ? /^[A-Za-z][\w-]{0,19} +(?=\S)/ : /^Bearer +(?=\S)/i;
      this.#addSecret(header, name, 'header', 'name', scheme.exec(value)?.[0].length);
    } else if (name === 'sec-websocket-protocol') {
      this.#addEmbeddedSecrets(header, findSubprotocolSecrets(value), 'header');
    } else if (!row && this.options.onUnredacted) {
      this.#inspectValue(header, 'header', findOtherHeaderRow(this.#createContext(header, 'header')));
    } else {
      this.#inspectValue(header, 'header', row);
    }
  }

  visitPath(request: Request): void {
    for (const capture of this.captures)
      if (this.#redactFields?.has(capture) || isSecretName.field(capture.name)) this.visitField(capture, 'field');
    for (const secret of findPathSecrets(request)) {
      const resolvedCaptures = this.captures.filter(
        (capture) => this.#keepFields?.has(capture) || this.secrets.some(({ field }) => field === capture),
      );
      if (resolvedCaptures.some(({ start, end }) => start <= secret.start && secret.start < end)) continue;
      const field = new Field('string', '', secret.value, secret.start, secret.end);
      this.secrets.push({ ...secret, field, start: 0, end: secret.value.length, location: 'path', fillsField: false });
    }
    // A capture of another matching route is not a capture of the request's own route, so the tree cannot mask it.
    for (const field of this.#redactFields ?? [])
      if (field.qualifier === 'path') this.#addSecret(field, field.name, 'path', 'format');
  }

  visitBody(body: Body, ancestor?: SecretAncestor): void {
    if (body.size === 0 && !this.#redactFields) return;
    const { document } = body;
    const isSelected = this.#redactFields?.has(document.root) || this.#keepFields?.has(document.root);
    const canBeContainer = body.type !== '' && !isSelected && document.format !== 'json';
    if (canBeContainer && this.#visitContainer(document.root, unwrapBody(body))) return;
    this.visitField(document.root, isSignedForm(document) ? 'parameter' : 'field', ancestor);
  }

  visitField(field: Field, location: NameLocation, ancestor?: SecretAncestor, isKept = false): void {
    if (this.#keepFields?.has(field)) {
      ancestor = undefined;
      isKept = true;
    }
    const row = isKept ? undefined : this.#findRow(field, location);
    if (this.#redactFields?.has(field)) ancestor = { name: field.name };
    else if (isSecretRow(row) && ancestor?.row?.verdict !== 'vault')
      ancestor = { name: row.secretName ?? field.name, row };

    if (field.isScalar && field.kind !== 'literal' && field.kind !== 'instruction') {
      if (ancestor && !this.#isExempt(field, location, ancestor)) this.#addNamedSecret(field, ancestor);
      else if (!isKept) this.#inspectValue(field, location, row);
    }
    if (field.children.length === 0) return;
    this.#parents.push(field);
    for (const child of field.children) {
      // In `<Password Type="…">`, the attribute only describes the secret.
      const isMetadata = child.kind === 'attribute' && (field.value !== '' || child.name !== 'value');
      this.visitField(child, location, isMetadata ? undefined : ancestor, isKept);
    }
    this.#parents.pop();
  }

  #selectFields(selectors: readonly Selector[]): Set<Field> | undefined {
    if (selectors.length === 0) return undefined;
    return new Set(selectors.flatMap((selector) => selector.select(this.message, this.captures)));
  }

  #createContext(field: Field, location: NameLocation): FieldContext {
    const request = this.message instanceof Request ? this.message : this.options.request?.request;
    return { field, parents: this.#parents, location, request, side: this.#side };
  }

  /** An array item or the content of a multipart field takes its parent's name. An entire body is named `result`. */
  #getEffectiveName({ name }: Field): string {
    return name === '' ? (this.#parents.at(-1)?.name ?? 'result') : name;
  }

  #findRow(field: Field, location: NameLocation): Row | undefined {
    const isItem = field.name === '' && field.isScalar;
    const rows = findRowsByName[location](isItem ? this.#getEffectiveName(field) : field.name);
    if (rows.length === 0) return undefined;
    const row = findMatchingRow(rows, this.#createContext(field, location));
    // An item shares its parent's name, so a row that makes the whole parent secret was already evaluated there.
    return isItem && isSecretRow(row) && !row.secretName ? undefined : row;
  }

  #isExempt(field: Field, location: NameLocation, { row }: SecretAncestor): boolean {
    if (row?.verdict !== 'secret' || isPlaceholder(field.value)) return false;
    return isExempt(this.#createContext(field, location));
  }

  #addNamedSecret(field: Field, ancestor: SecretAncestor): void {
    const { verdict, isBase64 } = ancestor.row ?? {};
    if (verdict !== 'vault') {
      this.#addSecret(field, ancestor.name, 'field', 'name', 0, { isBase64 });
      return;
    }
    // A client parses a JSON document that it reads from a vault, so in a response its structure is preserved.
    if (this.#side !== 'request' && this.#visitContainer(field, unwrapDocument(field), ancestor)) return;
    const name = field.name || ancestor.name;
    const text = isBase64 ? Buffer.from(field.value, 'base64').toString() : field.value;
    this.#addSecret(field, name, 'field', 'name', 0, {
      isBase64,
      isFieldOnly: !isSecretName.field(name) && !isRandomLike(text, 12),
    });
  }

  /** Searches the value of a field that is not a secret by its name alone. */
  #inspectValue(field: Field, location: NameLocation, row: Row | undefined): void {
    const { value } = field;
    // Fast path: most values are too short to contain a secret.
    if (!row && value.length < MIN_EMBEDDED_LENGTH) return;
    const verdict = this.#generatedFields?.has(field) ? 'data' : row?.verdict;
    let embeddedSecrets = field.kind === 'bytes' ? [] : findEmbeddedSecrets(value, this.#side);
    const isData = verdict === 'data' || verdict === 'cursor';
    if (isData && embeddedSecrets.length > 0)
      embeddedSecrets = embeddedSecrets.filter(({ evidence }) => evidence !== 'guess');

    const isLikelySecret =
      verdict === 'likely' &&
      !embeddedSecrets.some(({ evidence }) => evidence === 'name') &&
      !value.includes('redacted-');
    if (isLikelySecret) {
      const hasKnownFormat = embeddedSecrets.some(({ evidence }) => evidence === 'format');
      const evidence = hasKnownFormat ? 'format' : 'guess';
      const selector = hasKnownFormat ? undefined : this.#getSelector(field, location);
      const schemeLength = /^[A-Za-z]+ /.exec(value)?.[0].length;
      const name = this.#getEffectiveName(field);
      this.#addSecret(field, name, toSecretLocation(location), evidence, schemeLength, { selector });
    } else if (embeddedSecrets.length > 0) {
      this.#addEmbeddedSecrets(field, embeddedSecrets, location);
    } else if (!isData && value.length >= MIN_CONTAINER_LENGTH) {
      this.#visitContainer(field, unwrapField(field, this.#parents.at(-1), this.message.body.decoding?.types));
    }
    if (verdict !== 'likely') this.options.onUnredacted?.(field, verdict, () => this.#getSelector(field, location));
  }

  /** Searches the contents of `container`. Returns `false` if it is absent or nested too deeply. */
  #visitContainer(field: Field, container: Container | undefined, ancestor?: SecretAncestor): boolean {
    if (!container || this.#depth >= MAX_CONTAINER_DEPTH) return false;
    const outerParents = this.#parents;
    const outerChain = this.#containerChain;
    this.#parents = [];
    this.#containerChain = { container, field, parent: outerChain };
    this.#depth++;
    for (const content of container.contents) this.visitBody(content, ancestor);
    this.#depth--;
    this.#parents = outerParents;
    this.#containerChain = outerChain;
    return true;
  }

  #getSelector(field: Field, location: NameLocation): string | undefined {
    return this.#containerChain ? undefined : createFieldSelector(this.message, field, this.#parents, location);
  }

  /** The tree cannot mask a field inside a container, so `name` evidence is downgraded to `format` there. */
  #resolveEvidence(evidence: Evidence): Evidence {
    return this.#containerChain && evidence === 'name' ? 'format' : evidence;
  }

  #addSecret(
    field: Field,
    name: string,
    location: Secret['location'],
    evidence: Evidence = 'name',
    schemeLength = 0,
    attributes?: Pick<Secret, 'isFieldOnly' | 'isBase64' | 'selector'>,
  ): void {
    const start = schemeLength + getJwtSignatureOffset(field.value.slice(schemeLength));
    const secret: Secret = {
      field,
      name,
      value: field.value.slice(start),
      start,
      end: field.value.length,
      location,
      evidence: this.#resolveEvidence(evidence),
      fillsField: true,
      containerChain: this.#containerChain,
    };
    this.secrets.push(attributes ? Object.assign(secret, attributes) : secret);
  }

  #addEmbeddedSecrets(field: Field, embeddedSecrets: readonly EmbeddedSecret[], nameLocation: NameLocation): void {
    const containerChain = this.#containerChain;
    const location = toSecretLocation(nameLocation);
    for (const secret of embeddedSecrets) {
      const evidence = this.#resolveEvidence(secret.evidence);
      const selector = evidence === 'guess' ? this.#getSelector(field, nameLocation) : undefined;
      this.secrets.push({ ...secret, field, location, evidence, fillsField: false, containerChain, selector });
    }
  }
}
