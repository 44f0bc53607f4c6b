import type { Element } from '@xmldom/xmldom';
import RandExp from 'randexp';
import { toNumber } from '../../exchange/json-values.js';
import { Random } from '../invocation/random.js';
import { getAttribute, findChildren, type Definitions } from './xsd.js';

const DEFAULT_VALUES: Partial<Record<string, string>> = {
  boolean: 'false',
  date: '2000-01-01',
  dateTime: '2000-01-01T00:00:00Z',
  time: '00:00:00',
  duration: 'P1D',
  gYear: '2000',
  gYearMonth: '2000-01',
  gMonth: '--01',
  gMonthDay: '--01-01',
  gDay: '---01',
  anyURI: 'https://example.com/',
  language: 'en',
};
const NUMERIC_TYPE = /int|long|short|byte|decimal|float|double/i;
/** ASCII ranges for the XML Schema character classes that RandExp doesn't support. */
const CHARACTER_CLASSES = {
  '\\i': 'a-z',
  '\\c': 'a-z',
  '\\p{L}': 'a-z',
  '\\p{Lu}': 'A-Z',
  '\\p{Ll}': 'a-z',
  '\\p{N}': '0-9',
  '\\p{Nd}': '0-9',
};
const MAX_PATTERN_ATTEMPTS = 100;

/**
 * Generates a valid value of the simple type `type`. The value is constant unless `random` is passed.
 *
 * @param serialNumber a number that is unique within the response, for values of type `ID`
 */
export function generateSimpleValue(
  type: Element | string | undefined,
  definitions: Definitions,
  random: Random | undefined,
  serialNumber: number,
): string {
  const derivations: Element[] = [];
  // The most derived restriction is the narrowest, so the first that has the facet wins.
  const getFacetValues = (name: string): string[] | undefined =>
    derivations
      .map((derivation) =>
        findChildren(derivation, name).map((facetElement) => getAttribute(facetElement, 'value') ?? ''),
      )
      .find((values) => values.length > 0);
  const getFacet = (name: string): string | undefined => getFacetValues(name)?.[0];
  while (typeof type === 'object') {
    const [derivation] = findChildren(
      findChildren(type, 'simpleContent')[0] ?? type,
      'restriction',
      'extension',
      'list',
      'union',
    );
    if (!derivation) break;
    derivations.push(derivation);
    // The facets collected so far apply to the list and count its items. The item type has its own facets.
    if (derivation.localName === 'list') {
      const itemType = definitions.resolve('type', derivation, 'itemType') ?? findChildren(derivation, 'simpleType')[0];
      const length = Number(getFacet('length') ?? getFacet('minLength') ?? 1);
      return (
        getFacet('enumeration') ??
        Array.from({ length }, () => generateSimpleValue(itemType, definitions, random, serialNumber)).join(' ')
      );
    }
    const [memberType] = getAttribute(derivation, 'memberTypes')?.trim().split(/\s+/) ?? [];
    if (memberType) derivation.setAttribute('base', memberType);
    type = definitions.resolve('type', derivation, 'base') ?? findChildren(derivation, 'simpleType')[0];
  }

  const baseType = typeof type === 'string' ? type : 'string';
  const enumValues = getFacetValues('enumeration');
  if (enumValues) return (random ? random.pick(enumValues) : enumValues[0]) ?? '';
  const minLength = Number(getFacet('length') ?? getFacet('minLength') ?? 0);
  const maxLength = Number(getFacet('length') ?? getFacet('maxLength') ?? Infinity);
  const pattern = getFacet('pattern');
  if (pattern) return generateFromPattern(pattern, minLength, maxLength, random ?? new Random(pattern));
  if (NUMERIC_TYPE.test(baseType)) return String(generateNumber(baseType, getFacet, random));
  if (baseType === 'boolean' && random) return String(random.next() < 0.5);
  if (baseType === 'ID') return `id${serialNumber}`;
  if (baseType.endsWith('Binary'))
    return Buffer.alloc(Math.min(Math.max(minLength, 1), maxLength)).toString(
      baseType === 'hexBinary' ? 'hex' : 'base64',
    );
  const defaultValue = DEFAULT_VALUES[baseType];
  if (defaultValue) return getFacet('minInclusive') ?? getFacet('maxInclusive') ?? defaultValue;
  return (random?.nextString('abcdefghijklmnopqrstuvwxyz', 8) ?? 'string').padEnd(minLength, 'x').slice(0, maxLength);
}

function generateNumber(
  baseType: string,
  getFacet: (name: string) => string | undefined,
  random: Random | undefined,
): number | bigint {
  const getInclusiveBound = (side: string, step: number): number | bigint | undefined => {
    const inclusiveBound = toNumber(getFacet(`${side}Inclusive`));
    const exclusiveBound = toNumber(getFacet(`${side}Exclusive`));
    if (inclusiveBound !== undefined || exclusiveBound === undefined) return inclusiveBound;
    return typeof exclusiveBound === 'bigint' ? exclusiveBound + BigInt(step) : exclusiveBound + step;
  };
  const min = getInclusiveBound('min', 1) ?? (baseType === 'positiveInteger' ? 1 : -Infinity);
  const max = getInclusiveBound('max', -1) ?? { negativeInteger: -1, nonPositiveInteger: 0 }[baseType] ?? Infinity;
  // Exclusive bounds that are less than 2 apart cross when each moves by 1, so use their midpoint.
  if (min > max) return (Number(min) + Number(max)) / 2;
  const candidate = random?.nextInteger(0, 100) ?? 0;
  if (candidate < min) return min;
  return candidate > max ? max : candidate;
}

function generateFromPattern(pattern: string, minLength: number, maxLength: number, random: Random): string {
  const source = pattern.replace(/\[[^\]]*\]|\\p\{\w+\}|\\./g, (token) => {
    const expandedToken = Object.entries(CHARACTER_CLASSES).reduce(
      (text, [name, range]) => text.replaceAll(name, range),
      token,
    );
    return expandedToken === token || token.startsWith('[') ? expandedToken : `[${expandedToken}]`;
  });
  const generator = Object.assign(new RandExp(source), {
    max: Math.max(minLength, 3),
    randInt: random.nextInteger.bind(random),
  });
  const hasValidLength = ({ length }: string): boolean => !(length < minLength || length > maxLength);
  let text = generator.gen();
  for (let attempt = 0; attempt < MAX_PATTERN_ATTEMPTS && !hasValidLength(text); attempt++) text = generator.gen();
  return text;
}
