import { memoize } from '../../exchange/caching/memoize.js';
import { type FieldContext, type NameLocation, normalizeName } from './predicates.js';
import { type Row, SECRETS } from './table.js';

const MAX_NAME_LENGTH = 100;

const createRowLookup = (location: NameLocation): ((name: string) => readonly Row[]) =>
  memoize((rawName) => {
    // gRPC marks binary metadata with the suffix `-bin`.
    const name = location === 'header' ? rawName.replace(/-bin$/, '') : rawName;
    if (name === '' || name.length >= MAX_NAME_LENGTH) return [];
    // The lower-case form is also tried, since camel-case splitting breaks a name such as `PassWord` into two words.
    const normalizedNames = [normalizeName(name), normalizeName(name.toLowerCase())];
    return SECRETS.rows.filter(
      (row) => (row.location ?? location) === location && normalizedNames.some((words) => row.name.test(words)),
    );
  });

/** For each location, returns the rows whose `name` pattern matches a name. Most names have none. */
export const findRowsByName = {
  field: createRowLookup('field'),
  parameter: createRowLookup('parameter'),
  header: createRowLookup('header'),
};

export const findMatchingRow = (rows: readonly Row[], context: FieldContext): Row | undefined =>
  rows.find(({ when }) => !when || when(context));

export const findOtherHeaderRow = (context: FieldContext): Row | undefined =>
  findMatchingRow([SECRETS.otherHeader], context);

export const isExempt = (context: FieldContext): boolean => SECRETS.exemptions.some((predicate) => predicate(context));

const createSecretNamePredicate = (location: NameLocation) => (name: string) =>
  findRowsByName[location](name).find(({ when }) => !when)?.verdict === 'secret';

/** Whether a name makes a field or a header secret, regardless of its value and context. */
export const isSecretName = { field: createSecretNamePredicate('field'), header: createSecretNamePredicate('header') };
