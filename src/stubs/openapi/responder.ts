import { Body } from '../../exchange/body.js';
import { encodeText } from '../../exchange/encoding/charset.js';
import { ExchangeError } from '../../exchange/errors.js';
import type { Field } from '../../exchange/field.js';
import { HeaderList, isHeaderName, getMediaType, getHeaderParameter } from '../../exchange/headers.js';
import { mayHaveBody, type BufferedResponse } from '../../exchange/response.js';
import type { Request } from '../../exchange/request.js';
import { isArray, isJsonObject, toArray, parseJsonValue, toText, stringifyJson } from '../../exchange/json-values.js';
import { formatSuggestion } from '../../input/value-parsers.js';
import type { Random } from '../invocation/random.js';
import { toHeaderValue } from '../responses/content.js';
import { createBuiltInResponse } from '../responses/http.js';
import { type Contract, type MediaDefinition, type Parameter, findResponseDefinition } from './contract.js';
import { FRAMING_HEADERS } from './message-validator.js';
import { isJsonType, isXmlType, negotiateContent, getPreference } from './negotiation.js';
import { formatOperation, type Operation } from './operation.js';
import { Sampler } from './sampler.js';
import type { SchemaReader } from './schema-reader.js';
import type { SchemaValidator } from './schema-validator.js';
import { serializeXml } from './xml.js';

/** A request and the operation that it matched. `captures` holds the path parameters. */
export interface OperationCall {
  readonly operation: Operation;
  readonly contract: Contract;
  readonly request: Request;
  readonly captures: readonly Field[];
}

/** Selects among the responses and examples of an operation. */
export interface ResponsePreferences {
  readonly status?: string;
  readonly example?: string;
  /** Generates the body, and skips the media type's examples. */
  readonly isRandom?: boolean;
}

export const parsePreferences = ({ headers }: Request): ResponsePreferences => ({
  status: getPreference(headers.get('prefer'), 'code'),
  example: getPreference(headers.get('prefer'), 'example'),
});

export const OPENAPI_ERROR_CODE = 'WSREC_OPENAPI';

/** Generates an operation's response from its examples and schemas. */
export class Responder {
  constructor(
    private readonly schemas: SchemaReader,
    private readonly validator: SchemaValidator,
  ) {}

  generateResponse(call: OperationCall, preferences: ResponsePreferences, random: Random): BufferedResponse {
    const { contract, request, operation } = call;
    const status = selectStatus(call, preferences);
    const { headers: headerDefinitions = [], content = [] } = findResponseDefinition(contract, status) ?? {};
    const sampler = new Sampler(this.schemas, this.validator, random, getPathValues(call));
    const headers = HeaderList.from(headerDefinitions.flatMap((header) => this.#generateHeader(header, sampler)));
    if (content.length === 0 || !mayHaveBody('GET', status)) return createBuiltInResponse(undefined, status, headers);

    const offers = negotiateContent(content, request.headers.get('accept'));
    const { example: exampleName } = preferences;
    const offer = offers.find(({ media }) => exampleName === undefined || media.examples.has(exampleName));
    if (!offer) {
      const types = content.map(({ type }) => type).join(', ');
      const message = `${formatOperation(operation)} has no response that "Accept" allows. With status ${status} it returns ${types}.`;
      throw new ExchangeError(406, OPENAPI_ERROR_CODE, message);
    }
    const { type, media } = offer;
    const value =
      exampleName === undefined
        ? this.#generateBodyValue(media, type, sampler, preferences)
        : media.examples.get(exampleName);
    if (value === undefined && media.schema !== undefined) {
      const propertyClause = sampler.unsatisfiedProperty === undefined ? '' : ` for "${sampler.unsatisfiedProperty}"`;
      const message = `No data was found${propertyClause} that the schema of ${formatOperation(operation)}, status ${status}, accepts. Its constraints may be contradictory or infinitely recursive. Fix them, or add an example, a stub or a recording for the operation.`;
      throw new ExchangeError(500, OPENAPI_ERROR_CODE, message);
    }
    const text = this.#serializeBody(value, type, media.schema);
    const body = new Body(encodeText(text, getHeaderParameter(type, 'charset')?.toLowerCase() ?? 'utf-8'), type);
    return createBuiltInResponse(body, status, headers.with('Content-Type', toHeaderValue(type)));
  }

  /** Returns the first example that is valid against `schema`, or a generated value if there is none. */
  #generateBodyValue(
    { examples, schema }: MediaDefinition,
    type: string,
    sampler: Sampler,
    { isRandom }: ResponsePreferences,
  ): unknown {
    if (schema === undefined) return [...examples.values()][0];
    const candidates = isRandom
      ? []
      : [...examples.values()].map((value) => (isJsonType(type) ? this.#parseJsonExample(value, schema) : value));
    const isValid = (value: unknown): boolean =>
      (typeof value === 'string' && !isJsonType(type)) || this.validator.accepts([schema], value, 'discriminate');
    return candidates.some(isValid) ? candidates.find(isValid) : sampler.sample(schema, '', candidates);
  }

  /** Descriptions often quote a JSON example as a string. It is parsed unless `schema` accepts the string itself. */
  #parseJsonExample(value: unknown, schema: unknown): unknown {
    if (typeof value !== 'string' || !/^\s*[[{]/.test(value)) return value;
    return schema !== undefined && this.validator.accepts([schema], value) ? value : (parseJsonValue(value) ?? value);
  }

  #serializeBody(value: unknown, type: string, schema: unknown): string {
    if (isJsonType(type)) return stringifyJson(value === undefined ? {} : this.#parseJsonExample(value, schema));
    if (value === undefined) return '';
    const isMarkup = typeof value === 'string' && /^\s*</.test(value);
    if (isXmlType(type) && !isMarkup) return serializeXml(value, schema, this.schemas);
    if (typeof value !== 'object') return toText(value);
    if (/ndjson|jsonl/.test(type)) return toArray(value).reduce((text, item) => `${text}${stringifyJson(item)}\n`, '');
    if (getMediaType(type) === 'text/event-stream')
      return toArray(value).reduce((text, item) => `${text}data: ${stringifyJson(item)}\n\n`, '');
    if (getMediaType(type) !== 'application/x-www-form-urlencoded' || !isJsonObject(value)) return stringifyJson(value);
    const pairs = Object.entries(value).flatMap(([name, member]) =>
      toArray(member).map((item): [string, string] => [name, toText(item)]),
    );
    return new URLSearchParams(pairs).toString();
  }

  #generateHeader({ name, schema, example, explode, type }: Parameter, sampler: Sampler): [string, string][] {
    if (!isHeaderName(name) || FRAMING_HEADERS.includes(name.toLowerCase())) return [];
    const value = sampler.sample(schema, name, example === undefined ? [] : [example]);
    const items = isJsonObject(value)
      ? Object.entries(value).map(([key, member]) => `${key}${explode ? '=' : ','}${toText(member)}`)
      : (isArray(value) ? value : [value]).map(toText);
    return value === undefined ? [] : [[name, toHeaderValue(type ? toText(value) : items.join(','))]];
  }
}

function selectStatus({ contract, operation }: OperationCall, { status, example }: ResponsePreferences): number {
  const statusKeys = [...contract.responses.keys()].filter((key) => !key.startsWith('1'));
  const rejectRequest = (message: string): never => {
    throw new ExchangeError(400, OPENAPI_ERROR_CODE, `${formatOperation(operation)} ${message}`);
  };
  if (status !== undefined) {
    const isDescribed = /^[2-5]\d\d$/.test(status) && findResponseDefinition(contract, Number(status)) !== undefined;
    if (!isDescribed)
      rejectRequest(
        `has no response with the requested status. It has ${statusKeys.join(', ').toLowerCase() || 'none'}.`,
      );
  }

  // A range sorts after its exact codes, and `default` between 3XX and 400.
  const getRank = (key: string): number => (key === 'DEFAULT' ? 399.9 : Number(key.replace('XX', '99.5')));
  // `default` usually describes errors, so it means 200 only if no 2xx or 3xx response is defined.
  const defaultStatus = statusKeys.some((key) => /^[23]/.test(key)) ? 500 : 200;
  const toStatus = (key: string): number => (key === 'DEFAULT' ? defaultStatus : Number(key.replace('XX', '00')));
  const statuses =
    status === undefined ? statusKeys.sort((a, b) => getRank(a) - getRank(b)).map(toStatus) : [Number(status)];
  if (example === undefined) return statuses[0] ?? 200;
  const getExampleNames = (candidate: number): string[] =>
    findResponseDefinition(contract, candidate)?.content.flatMap(({ examples }) =>
      [...examples.keys()].filter(Boolean),
    ) ?? [];
  return (
    statuses.find((candidate) => getExampleNames(candidate).includes(example)) ??
    rejectRequest(
      `has no example with the requested name. ${formatSuggestion(example, [...new Set(statuses.flatMap(getExampleNames))])}`,
    )
  );
}

/** Returns the path parameters as property values, so that the response to `/pets/7` has the `id` 7. */
function getPathValues({ operation, captures }: OperationCall): Record<string, string> {
  const lastCapture = operation.template.endsWith('}') ? captures.at(-1) : undefined;
  const id: Record<string, string> = lastCapture && /id$/i.test(lastCapture.name) ? { id: lastCapture.value } : {};
  return { ...id, ...Object.fromEntries(captures.map(({ name, value }) => [name, value])) };
}
