import type { Body } from '../../exchange/body.js';
import type { Field } from '../../exchange/field.js';
import { type HeaderList, getMediaType } from '../../exchange/headers.js';
import { joinParts, mayHaveBody, type BufferedResponse } from '../../exchange/response.js';
import type { Request } from '../../exchange/request.js';
import { formatMemberStep } from '../../exchange/selectors/member-step.js';
import { getOwn, getFieldValue } from '../../exchange/json-values.js';
import {
  type Contract,
  parseEncoding,
  type MediaDefinition,
  type Parameter,
  findResponseDefinition,
} from './contract.js';
import { isJsonType, isXmlType, findMediaDefinition } from './negotiation.js';
import { type MessageDirection, type SchemaReader, getTypes } from './schema-reader.js';
import { type NamedText, ParameterParser } from './parameter-parser.js';
import { type SchemaViolation, isRedacted, SchemaValidator } from './schema-validator.js';

/** A contract violation in a request or a response. */
export interface Violation {
  readonly in: MessageDirection;
  readonly selector: string;
  /** The text that follows `selector` in an error message, such as `must be integer`. */
  readonly rule: string;
}

/** wsrec sets these headers when it sends a message, so they are neither validated nor generated. */
export const FRAMING_HEADERS = ['content-length', 'content-encoding', 'transfer-encoding', 'connection', 'trailer'];

const formatPath = (steps: SchemaViolation['steps']): string =>
  steps.map((step) => (typeof step === 'number' ? `[${step}]` : formatMemberStep(step))).join('');

const toNamedTexts = (headers: HeaderList): NamedText[] =>
  [...new Set(headers.names)].map((name) => ({ name, value: headers.get(name) ?? '' }));

/** Validates requests or responses, according to `direction`, against an operation's contract. */
export class MessageValidator {
  readonly schemaValidator: SchemaValidator;
  readonly #parameterParser: ParameterParser;

  constructor(
    private readonly schemas: SchemaReader,
    private readonly direction: MessageDirection,
  ) {
    this.schemaValidator = new SchemaValidator(schemas, direction);
    this.#parameterParser = new ParameterParser(schemas, this.schemaValidator);
  }

  validateRequest(
    { parameters, body: bodyDefinition }: Contract,
    request: Request,
    captures: readonly Field[],
  ): Violation[] {
    const { headers, query, body } = request;
    const pairsByLocation: Record<string, readonly NamedText[]> = {
      path: captures,
      query: query.children,
      header: toNamedTexts(headers),
      cookie: headers.fields.flatMap((field) => field.children),
    };
    // A Cookie header that was redacted as one value has no cookie names left to validate.
    const isCookieRedacted = isRedacted(headers.get('cookie')) && pairsByLocation.cookie?.every(({ name }) => !name);
    const isApplicable = (parameter: Parameter): boolean => {
      // A path parameter that is missing from the template is an error in the description: no request can supply it.
      if (parameter.in === 'path') return captures.some(({ name }) => name === parameter.name);
      return parameter.in !== 'cookie' || !isCookieRedacted;
    };
    const violations = this.#validateParameters(parameters.filter(isApplicable), pairsByLocation);
    if (body.size > 0) return [...violations, ...this.#validateBody(bodyDefinition?.content ?? [], body, headers)];
    return bodyDefinition?.isRequired ? [...violations, this.#createViolation('body', 'is required')] : violations;
  }

  validateResponse(contract: Contract, method: string, response: BufferedResponse): Violation[] {
    const { status, headers } = response;
    const definition = findResponseDefinition(contract, status);
    if (!definition) {
      const statuses = [...contract.responses.keys()];
      const hasFinalStatus = statuses.some((key) => !key.startsWith('1'));
      // 304 is always valid, because an intermediate cache may respond to a conditional request.
      if (status === 304 || !hasFinalStatus) return [];
      return [this.#createViolation('status', `must be ${statuses.join(' or ')}, and is ${status}`)];
    }
    const violations = this.#validateParameters(definition.headers, { header: toNamedTexts(headers) });
    if (!mayHaveBody(method, status) || response.encoded || response.open) return violations;
    const body = joinParts(response.parts);
    if (body.size > 0) return [...violations, ...this.#validateBody(definition.content, body, headers)];
    const isBodyRequired =
      definition.content.length > 0 && definition.content.every(({ type, schema }) => schema && isJsonType(type));
    return isBodyRequired ? [...violations, this.#createViolation('body', 'is required')] : violations;
  }

  #createViolation(selector: string, rule: string): Violation {
    return { in: this.direction, selector, rule };
  }

  #validateParameters(
    parameters: readonly Parameter[],
    pairsByLocation: Record<string, readonly NamedText[]>,
  ): Violation[] {
    const names = parameters.map(({ name }) => name);
    return parameters.flatMap((parameter) => {
      const name = parameter.in === 'header' ? parameter.name.toLowerCase() : parameter.name;
      const selector = `${parameter.in}:${name}`;
      const pairs = getOwn(pairsByLocation, parameter.in) ?? [];
      const texts = pairs.filter((pair) => pair.name === name).map(({ value }) => value);
      if (parameter.in === 'header' && FRAMING_HEADERS.includes(name)) return [];
      if (texts.some(isRedacted) || (parameter.allowsEmpty && texts.includes(''))) return [];
      const value = this.#parameterParser.parse(pairs, name, parameter.schema, parameter, names);
      if (value === undefined) return parameter.isRequired ? this.#createViolation(selector, 'is required') : [];
      return this.schemaValidator
        .validate(parameter.schema, value)
        .map(({ steps, rule }) => this.#createViolation(selector + formatPath(steps), rule));
    });
  }

  /** Any body is valid if `content` is empty. */
  #validateBody(content: readonly MediaDefinition[], body: Body, headers: HeaderList): Violation[] {
    if (content.length === 0) return [];
    const type = headers.get('content-type') ?? '';
    const media = findMediaDefinition(content, type);
    if (!media)
      return [
        this.#createViolation(
          'header:content-type',
          `must be ${content.map((definition) => definition.type).join(' or ')}`,
        ),
      ];
    const { format, root, exceededLimit } = body.document;
    if (media.schema === undefined || exceededLimit) return [];
    const types = getTypes(this.schemas.getPossibleParts(media.schema));
    const isBinary =
      types.includes('file') || this.schemas.getParts(media.schema).some((part) => part.format === 'binary');
    if (isBinary) return [];

    const validateValue = (value: unknown, formatSelector: (steps: SchemaViolation['steps']) => string): Violation[] =>
      this.schemaValidator
        .validate(media.schema, value)
        .map(({ steps, rule }) => this.#createViolation(formatSelector(steps), rule));
    if (isJsonType(type) && format !== 'json') return [this.#createViolation('body', 'must be JSON')];
    if (isXmlType(type) && format !== 'xml') return [this.#createViolation('body', 'must be XML')];
    const isText = types.length > 0 && types.every((schemaType) => schemaType === 'string');
    if (!isJsonType(type) && isText)
      return getMediaType(type) === 'text/plain' ? validateValue(body.text?.value ?? '', () => 'body') : [];
    if (format === 'json' && (isJsonType(type) || media.type.includes('*')))
      return validateValue(getFieldValue(root), (steps) => `$${formatPath(steps)}`);
    if (root.kind !== 'object' || (format !== 'form' && format !== 'multipart')) return [];
    const { fields, fileFieldNames } = this.#parseForm(media, body);
    const formatFormSelector = ([name, ...nestedSteps]: SchemaViolation['steps']): string =>
      name === undefined ? 'body' : `form:${name}${formatPath(nestedSteps)}`;
    const isFileViolation = ({ selector }: Violation): boolean =>
      fileFieldNames.some((name) => selector === `form:${name}` || selector.startsWith(`form:${name}[`));
    return validateValue(fields, formatFormSelector).filter((violation) => !isFileViolation(violation));
  }

  /** Parses a form into an object. `fileFieldNames` lists the uploads, whose content no schema describes. */
  #parseForm(
    { schema, encodings = {} }: MediaDefinition,
    { document }: Body,
  ): { fields: unknown; fileFieldNames: string[] } {
    const { root, sections } = document;
    const fileFields = root.children.filter((field, i) => sections && (field.qualifier || !sections[i]?.body.text));
    const pairs = root.children.map((field, i) => ({
      name: field.name,
      value: fileFields.includes(field) ? '' : (sections?.[i]?.body.text?.value ?? field.value),
    }));
    const parts = this.schemas.getPossibleParts(schema);
    const declaredNames = this.schemas.getPropertyNames(parts);
    const getBaseName = (name: string): string =>
      declaredNames.includes(name) ? name : name.replace(/(?<=.)\[.*/s, '');
    const names = new Set(pairs.map(({ name }) => getBaseName(name)));
    const entries = [...new Set([...declaredNames, ...names])].flatMap((name) => {
      const [propertySchema] = this.schemas.getPropertySchemas(parts, name);
      const encoding = getOwn(encodings, name) ?? parseEncoding({});
      const value = this.#parameterParser.parse(pairs, name, propertySchema, encoding, declaredNames);
      return value === undefined ? [] : [[name, value] as const];
    });
    return { fields: Object.fromEntries(entries), fileFieldNames: fileFields.map(({ name }) => getBaseName(name)) };
  }
}
