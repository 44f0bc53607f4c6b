import type { Field } from '../../exchange/field.js';
import { type Message, Request } from '../../exchange/request.js';
import { isHumanReadable } from '../../exchange/text/words.js';
import type { NameLocation } from '../rules/predicates.js';

const toJsonPathStep = ({ name }: Field): string => {
  if (name === '') return '[*]';
  // A member name that is not readable may be an id, or the secret itself.
  if (!isHumanReadable(name)) return '.*';
  return /^[A-Za-z_]\w*$/.test(name) ? `.${name}` : `[${JSON.stringify(name)}]`;
};

/**
 * Returns a selector for `field` that also selects the corresponding fields of other messages.
 *
 * @param parents the ancestors of `field`, starting with the root
 */
export function createFieldSelector(
  message: Message,
  field: Field,
  parents: readonly Field[],
  location: NameLocation,
): string {
  const [root, topLevelField = field] = parents;
  if (location === 'header') return `header:${field.name}`;
  if (!root) return 'body';
  if (message instanceof Request && root === message.query) return `query:${field.name}`;
  if (field.kind === 'element') return `//${field.name}`;
  if (field.kind === 'attribute') return `//${parents.at(-1)?.name ?? '*'}/@${field.name}`;
  const { format } = message.body.document;
  if (format === 'form' || (format === 'multipart' && parents.length === 2)) return `form:${topLevelField.name}`;
  if (format === 'json') return `$${[...parents.slice(1), field].map(toJsonPathStep).join('')}`;
  // Each line, event or part is a separate document, so the path from the body's root does not apply.
  return `$..${toJsonPathStep(field).replace(/^\./, '')}`;
}
