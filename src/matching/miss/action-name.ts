import type { KeyedRequest } from '../matcher.js';

/** The selectors of the fields that name the operation, for services that have one path for all operations. */
export const ACTION_SELECTORS = ['header:x-amz-target', 'header:soapaction', 'query:Action', 'form:Action'];

/** Returns the values of the `ACTION_SELECTORS` that are significant in a request, joined by spaces. */
export function getActionName({ request: { query, body }, headers, mask, keyFields }: KeyedRequest): string {
  const { format, root } = body.document;
  const formAction = format === 'form' ? root.getChild('Action') : undefined;
  const actions = keyFields ? [] : [query.getChild('Action'), formAction];
  return [...headers.filter(({ name }) => ACTION_SELECTORS.includes(`header:${name}`)), ...actions]
    .flatMap((field) => (field && mask.get(field) !== null ? field.value.replaceAll('"', '') : []))
    .join(' ');
}
