import fc from 'fast-check';

/** fast-check options for `count` cases with a fixed seed. FUZZ_RUNS multiplies `count`; FUZZ_SEED sets the seed. */
export const getFuzzOptions = (count) => ({
  seed: Number(process.env.FUZZ_SEED ?? 2026),
  numRuns: count * Number(process.env.FUZZ_RUNS ?? 1),
});

/** An arbitrary string that is biased towards the metacharacters of JSON, XML and URLs, and towards non-ASCII text. */
export const specialText = (options) =>
  fc.string({
    unit: fc.oneof(fc.constantFrom(...`"'<>&\\/%+=; :,{}[]é€😀\n\t`), fc.constantFrom(...'abcXYZ019')),
    maxLength: 12,
    ...options,
  });

/** An arbitrary function `choose(...options)` that returns one of its arguments. It varies a value's serialization. */
export const chooser = fc.infiniteStream(fc.nat(1000)).map(
  (stream) =>
    (...options) =>
      options[stream.next().value % options.length],
);

const shuffleItems = (items, choose) =>
  items
    .map((item) => [choose(0, 1, 2, 3, 4, 5, 6), item])
    .sort((a, b) => a[0] - b[0])
    .map(([, item]) => item);
const chooseWhitespace = (choose) => choose('', '', ' ', '\n  ', '\r\n\t');
const formatHex = (code, width, choose) =>
  code.toString(16).padStart(width, '0')[choose('toUpperCase', 'toLowerCase')]();

const fieldName = fc.constantFrom('a', 'b', 'c', 'item', 'id');
export const jsonValue = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    specialText(),
    fc.integer(),
    fc.constantFrom(true, false, null),
    tie('array'),
    tie('object'),
  ),
  array: fc.array(tie('value'), { maxLength: 4 }),
  object: fc.dictionary(fc.oneof(fieldName, specialText({ maxLength: 3 })), tie('value'), {
    maxKeys: 4,
    noNullPrototype: true,
  }),
})).object;

export const serializeJsonString = (text, choose) =>
  `"${[...text]
    .map((character) =>
      choose(
        JSON.stringify(character).slice(1, -1),
        character.replace(/[^]/g, (unit) => `\\u${formatHex(unit.charCodeAt(0), 4, choose)}`),
      ),
    )
    .join('')}"`;

export function serializeJson(value, choose) {
  const padText = (text) => chooseWhitespace(choose) + text + chooseWhitespace(choose);
  if (Array.isArray(value)) return padText(`[${value.map((item) => serializeJson(item, choose))}]`);
  if (typeof value === 'string') return padText(serializeJsonString(value, choose));
  if (typeof value !== 'object' || value === null) return padText(String(value));
  return padText(
    `{${shuffleItems(Object.entries(value), choose).map(([key, item]) => `${padText(serializeJsonString(key, choose))}:${serializeJson(item, choose)}`)}}`,
  );
}

export const xmlElement = fc.letrec((tie) => ({
  element: fc.record({
    name: fieldName,
    namespace: fc.constantFrom('urn:one', 'urn:two'),
    attributes: fc.dictionary(fieldName, specialText(), { maxKeys: 3 }),
    content: fc.oneof({ maxDepth: 3 }, specialText(), fc.array(tie('element'), { minLength: 1, maxLength: 3 })),
  }),
})).element;

export const escapeXmlText = (text, choose) =>
  [...text]
    .map((character) => {
      const code = character.codePointAt(0);
      const entity = {
        '<': '&lt;',
        '>': '&gt;',
        '&': '&amp;',
        '"': '&quot;',
        "'": '&apos;',
        '\n': '&#10;',
        '\t': '&#9;',
      }[character];
      return choose(entity ?? character, entity ?? character, `&#${code};`, `&#x${formatHex(code, 2, choose)};`);
    })
    .join('');

export function serializeXml({ name, namespace, attributes, content }, choose) {
  const prefix = choose('', 'p', 'q');
  const tag = prefix ? `${prefix}:${name}` : name;
  const serializedAttributes = shuffleItems(
    [[prefix ? `xmlns:${prefix}` : 'xmlns', namespace], ...Object.entries(attributes)],
    choose,
  ).map(([key, value]) => {
    const quote = choose('"', "'");
    return ` ${chooseWhitespace(choose)}${key}${chooseWhitespace(choose)}=${quote}${escapeXmlText(value, choose)}${quote}`;
  });
  const chooseSeparator = () => chooseWhitespace(choose) + choose('', '<!-- <a> -->');
  const innerXml = Array.isArray(content)
    ? content.map((child) => chooseSeparator() + serializeXml(child, choose)).join('') + chooseSeparator()
    : choose(
        escapeXmlText(content, choose),
        content.includes(']]>') ? escapeXmlText(content, choose) : `<![CDATA[${content}]]>`,
      );
  return innerXml === '' && choose(true, false)
    ? `<${tag}${serializedAttributes.join('')}/>`
    : `<${tag}${serializedAttributes.join('')}>${innerXml}</${tag}${chooseWhitespace(choose)}>`;
}

export const formFields = fc.dictionary(fieldName, specialText(), { minKeys: 1, noNullPrototype: true });

export const encodePercent = (text, choose) =>
  [...Buffer.from(text)]
    .map((byte) => {
      const character = String.fromCharCode(byte);
      const escaped = `%${formatHex(byte, 2, choose)}`;
      if (character === ' ') return choose(escaped, '+');
      return choose(escaped, /\w/.test(character) ? character : `%${formatHex(byte, 2, choose)}`);
    })
    .join('');

export const serializeForm = (fields, choose) =>
  shuffleItems(Object.entries(fields), choose)
    .map((pair) => pair.map((text) => encodePercent(text, choose)).join('='))
    .join('&');

export const serializeParts = (fields, choose) =>
  shuffleItems(Object.entries(fields), choose).map(([key, value]) => [
    `${choose('Content-Disposition', 'content-disposition')}: form-data; name=${choose(key, `"${key}"`)}`,
    value,
  ]);

export function serializeGraphql(fields, choose) {
  const chooseSeparator = () => choose(' ', '\n', ', ', ' # note\n');
  const selections = Object.entries(fields).map(
    ([key, value]) =>
      `${key}${chooseWhitespace(choose)}(text:${chooseSeparator()}${serializeJsonString(value, choose)})`,
  );
  return `${choose('', 'query', 'query ')}{${chooseSeparator()}${selections.join(chooseSeparator())}${chooseSeparator()}}`;
}
