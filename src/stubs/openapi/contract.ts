import { isJsonObject, toArray, mapValues, getOwn, toText, type JsonObject } from '../../exchange/json-values.js';
import type { Description } from './description.js';
import { asObject } from './grammar.js';
import type { Operation } from './operation.js';

/** An operation's parameters, request body and responses, normalized across Swagger 2.0, OpenAPI 3.0 and 3.1. */
export interface Contract {
  readonly parameters: readonly Parameter[];
  readonly body: { readonly isRequired: boolean; readonly content: readonly MediaDefinition[] } | undefined;
  /** Keyed by status code, by a range such as `2XX`, or by `DEFAULT`. */
  readonly responses: ReadonlyMap<string, ResponseDefinition>;
}

/** How a parameter or a form field is serialized. */
export interface Encoding {
  readonly style: string;
  readonly explode: boolean;
  /** The media type of a parameter that is defined with `content`. If it is set, `style` does not apply. */
  readonly type?: string;
}

export interface Parameter extends Encoding {
  readonly name: string;
  readonly in: string;
  readonly isRequired: boolean;
  readonly allowsEmpty: boolean;
  readonly schema: unknown;
  readonly example: unknown;
}

export interface MediaDefinition {
  /** A media type or a media range. */
  readonly type: string;
  readonly schema: unknown;
  /** Keyed by name. The unnamed `example` has the key `''`. */
  readonly examples: ReadonlyMap<string, unknown>;
  /** The encodings of form fields, keyed by field name. */
  readonly encodings?: Readonly<Record<string, Encoding>>;
}

export interface ResponseDefinition {
  readonly headers: readonly Parameter[];
  readonly content: readonly MediaDefinition[];
}

/** The specification ignores header parameters with these names: `content` and `security` describe them. */
const IGNORED_HEADER_PARAMETERS = ['accept', 'content-type', 'authorization'];
const FORM_MEDIA_TYPES = ['application/x-www-form-urlencoded', 'multipart/form-data'];
const COLLECTION_STYLES: Record<string, string> = {
  ssv: 'spaceDelimited',
  tsv: 'tabDelimited',
  pipes: 'pipeDelimited',
};

export function parseContract(operation: Operation, description: Description): Contract {
  const { definition: operationDefinition, method } = operation;
  // An operation's parameter overrides the path item's parameter that has the same location and name.
  const parametersByKey = new Map(
    operation.parameters
      .map((definition) => parseParameter(description.dereference(definition), description))
      .map((parameter) => [getParameterKey(parameter), parameter]),
  );
  for (const name of IGNORED_HEADER_PARAMETERS) parametersByKey.delete(`header ${name}`);
  const parameters = [...parametersByKey.values()];
  const getMediaTypes = (key: string): string[] =>
    toArray(operationDefinition[key] ?? description.root[key] ?? []).map(toText);
  const responses = Object.entries(description.dereference(operationDefinition.responses))
    .filter(([status, response]) => !status.startsWith('x-') && response !== null)
    .map(([status, definition]): [string, ResponseDefinition] => [
      status.toUpperCase(),
      parseResponse(description.dereference(definition), getMediaTypes('produces'), description),
    ]);

  const { required, content } = description.dereference(operationDefinition.requestBody);
  // OpenAPI 3.0 ignores `requestBody` for methods that have no defined body semantics.
  const isBodyIgnored = !content || (description.version === '3.0' && ['GET', 'HEAD', 'DELETE'].includes(method));
  const body = isBodyIgnored
    ? undefined
    : { isRequired: required === true, content: parseContent(content, description) };
  return {
    parameters: parameters.filter((parameter) => parameter.in !== 'body' && parameter.in !== 'formData'),
    body: description.version === '2.0' ? parseSwaggerBody(parameters, getMediaTypes('consumes')) : body,
    responses: new Map(responses),
  };
}

/** Finds the definition for `status`: the exact code first, then its range, then `default`. */
export const findResponseDefinition = ({ responses }: Contract, status: number): ResponseDefinition | undefined =>
  responses.get(String(status)) ?? responses.get(`${Math.floor(status / 100)}XX`) ?? responses.get('DEFAULT');

export function parseEncoding({ style, explode }: JsonObject, defaultStyle = 'form'): Encoding {
  const styleName = toText(style) || defaultStyle;
  return { style: styleName, explode: typeof explode === 'boolean' ? explode : styleName === 'form' };
}

/** Identifies a parameter by location and name. Header names are case-insensitive. */
const getParameterKey = ({ in: location, name }: Parameter): string =>
  `${location} ${location === 'header' ? name.toLowerCase() : name}`;

/** @param produces the operation's media types, which only Swagger 2.0 lists outside the response */
function parseResponse(
  response: JsonObject,
  produces: readonly string[],
  description: Description,
): ResponseDefinition {
  const headers = Object.entries(description.dereference(response.headers))
    .filter(([name]) => name.toLowerCase() !== 'content-type')
    .map(([name, header]) => parseParameter({ ...description.dereference(header), name, in: 'header' }, description));
  const content =
    description.version === '2.0'
      ? parseSwaggerContent(response, produces)
      : parseContent(response.content, description);
  return { headers, content };
}

function parseParameter(definition: JsonObject, description: Description): Parameter {
  const [media] = parseContent(definition.content, description);
  const defaultStyle = definition.in === 'path' || definition.in === 'header' ? 'simple' : 'form';
  const collectionFormat = toText(definition.collectionFormat);
  const isSwagger = description.version === '2.0';
  return {
    name: toText(definition.name),
    in: toText(definition.in),
    isRequired: definition.required === true,
    allowsEmpty: definition.allowEmptyValue === true,
    // In Swagger 2.0, a non-body parameter has its schema keywords inline.
    schema: media?.schema ?? definition.schema ?? (isSwagger ? definition : undefined),
    example: definition.example,
    type: media?.type,
    ...(isSwagger
      ? { style: getOwn(COLLECTION_STYLES, collectionFormat) ?? defaultStyle, explode: collectionFormat === 'multi' }
      : parseEncoding(definition, defaultStyle)),
  };
}

function parseContent(content: unknown, description: Description): MediaDefinition[] {
  return Object.entries(description.dereference(content)).flatMap(([types, definition]) => {
    const { schema, example, examples, encoding } = description.dereference(definition);
    const namedExamples = Object.entries(description.dereference(examples)).map(
      ([name, namedExample]): [string, unknown] => [name, description.dereference(namedExample).value],
    );
    // Some descriptions list several comma-separated media types in one key.
    return types.split(/,\s*(?=[\w*.+-]+\/[^"]*$)/).map((type) => ({
      type,
      schema: schema ?? undefined,
      examples: new Map([['', example] as const, ...namedExamples].filter(([, value]) => value !== undefined)),
      encodings: mapValues(asObject(encoding), (fieldEncoding) => parseEncoding(asObject(fieldEncoding))),
    }));
  });
}

function parseSwaggerContent({ schema, examples }: JsonObject, produces: readonly string[]): MediaDefinition[] {
  const examplesByType = asObject(examples);
  const exampleTypes = Object.keys(examplesByType).filter((type) => type.includes('/'));
  const producedTypes = produces.length > 0 ? produces : ['*/*'];
  const schemaTypes = isJsonObject(schema) ? producedTypes : [];
  return [...new Set([...exampleTypes, ...schemaTypes])].map((type) => ({
    type,
    schema: schema ?? undefined,
    examples: new Map(type in examplesByType ? [['', examplesByType[type]]] : []),
  }));
}

function parseSwaggerBody(parameters: readonly Parameter[], consumes: readonly string[]): Contract['body'] {
  const bodyParameter = parameters.find((parameter) => parameter.in === 'body');
  const formParameters = parameters.filter((parameter) => parameter.in === 'formData');
  if (!bodyParameter && formParameters.length === 0) return undefined;
  const required = formParameters.filter(({ isRequired }) => isRequired).map(({ name }) => name);
  const properties = Object.fromEntries(formParameters.map(({ name, schema }) => [name, schema]));
  const schema = bodyParameter ? bodyParameter.schema : { type: 'object', properties, required };
  const encodings = Object.fromEntries(formParameters.map((field) => [field.name, field]));
  const declaredTypes = bodyParameter
    ? consumes
    : consumes.filter((type) => FORM_MEDIA_TYPES.some((formType) => type.startsWith(formType)));
  const defaultTypes = bodyParameter ? ['*/*'] : FORM_MEDIA_TYPES;
  const types = declaredTypes.length > 0 ? declaredTypes : defaultTypes;
  return {
    isRequired: bodyParameter?.isRequired ?? required.length > 0,
    content: types.map((type) => ({ type, schema, encodings, examples: new Map() })),
  };
}
