import type { Field } from '../../exchange/field.js';
import { getMaskedValue, getOrderedChildren, getTypeTag } from '../canonical/canonical-form.js';
import type { KeyedRequest } from '../matcher.js';
import { getActionName } from './action-name.js';

const MAX_FEATURES = 64;
const MAX_VALUE_LENGTH = 200;

/**
 * Returns a short string for each value of a request. Similar requests share features, which finds a miss's candidates.
 */
export function extractFeatures(keyedRequest: KeyedRequest): string[] {
  const actionName = getActionName(keyedRequest);
  const { normalized, clientMessages } = keyedRequest;
  const values = extractValueFeatures(normalized ? { ...normalized, clientMessages } : keyedRequest);
  // The prefix prevents requests of different operations from sharing features.
  return actionName ? [actionName, ...values.map((value) => `${actionName} ${value}`)] : values;
}

function extractValueFeatures({ request, mask, keyFields, path, clientMessages, headers }: KeyedRequest): string[] {
  if (clientMessages?.length) {
    const messageFeatures = clientMessages
      .slice(0, MAX_FEATURES)
      .flatMap(({ message }, index) =>
        (message ? extractValueFeatures(message) : []).map((feature) => `${index} ${feature}`),
      );
    return messageFeatures.slice(0, MAX_FEATURES);
  }
  const formatValue = (field: Field): string => getMaskedValue(field, mask).slice(0, MAX_VALUE_LENGTH);
  const features = headers.map((header) => `${header.name}: ${formatValue(header)}`);
  if (keyFields) return [...features, ...path.keys.map((key, level) => `${level} ${key}`)];
  const visitField = (field: Field, fieldPath: string): void => {
    if (features.length >= MAX_FEATURES || mask.get(field) === null) return;
    if (field.isScalar) features.push(`${fieldPath} ${getTypeTag(field, mask)}${formatValue(field)}`);
    for (const child of getOrderedChildren(field)) visitField(child, `${fieldPath}/${child.name}`);
  };
  visitField(request.query, '?');
  visitField(request.body.document.root, '');
  return [...new Set(features)];
}
