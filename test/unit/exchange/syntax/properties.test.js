import { DOMParser } from '@xmldom/xmldom';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Body } from '../../../../src/exchange/body.js';
import { ParseFailure } from '../../../../src/exchange/syntax/failure.js';
import { parseForm } from '../../../../src/exchange/syntax/form.js';
import { parseJson, toValue } from '../../../../src/exchange/syntax/json.js';
import { parseXml } from '../../../../src/exchange/syntax/xml.js';
import { getFuzzOptions } from '../../../support/arbitraries.js';
import { formTexts, jsonTexts, withMutations, xmlTexts } from '../../text-arbitraries.js';

test('accepts, rejects and parses JSON like JSON.parse', () => {
  const tryParse = (parse) => {
    try {
      return { value: parse() };
    } catch {
      return 'rejected';
    }
  };
  const property = fc.property(withMutations(jsonTexts), (text) => {
    const parsed = parseJson(text, 512);
    expect(parsed instanceof ParseFailure ? 'rejected' : { value: toValue(parsed) }).toEqual(
      tryParse(() => JSON.parse(text)),
    );
  });
  fc.assert(property, getFuzzOptions(2000));
});

test('parses XML like xmldom', () => {
  const fromDomNode = (node) => ({
    name: `${node.namespaceURI} ${node.localName}`,
    attributes: [...node.attributes]
      .filter(({ name }) => !name.startsWith('xmlns'))
      .map(({ name, value }) => `${name}=${value}`)
      .sort(),
    content: node.children.length > 0 ? [...node.children].map(fromDomNode) : node.textContent,
  });
  const fromField = ({ name, qualifier, children, value, isScalar }) => ({
    name: `${qualifier} ${name}`,
    attributes: children
      .filter(({ kind }) => kind === 'attribute')
      .map((attribute) => `${attribute.name}=${attribute.value}`)
      .sort(),
    content: isScalar ? value : children.filter(({ kind }) => kind === 'element').map(fromField),
  });
  const property = fc.property(xmlTexts, (text) => {
    expect(fromField(parseXml(text, 512).root.children[0])).toEqual(
      fromDomNode(new DOMParser().parseFromString(text, 'text/xml').documentElement),
    );
  });
  fc.assert(property, getFuzzOptions(500));
});

test('parses a form like URLSearchParams', () => {
  const property = fc.property(formTexts, (text) => {
    expect(parseForm(text).children.map(({ name, value }) => [name, value])).toEqual([...new URLSearchParams(text)]);
  });
  fc.assert(property, getFuzzOptions(500));
});

test('parses the multipart bodies that FormData serializes', async () => {
  const property = fc.asyncProperty(fc.array(fc.uint8Array(), { minLength: 1, maxLength: 4 }), async (files) => {
    const data = new FormData();
    for (const [i, bytes] of files.entries()) data.append(`file ${i}`, new Blob([bytes]), 'a;b.bin');
    const encodedForm = new Response(data);
    const { root, sections } = new Body(
      Buffer.from(await encodedForm.arrayBuffer()),
      encodedForm.headers.get('content-type'),
    ).document;
    expect(sections.map(({ body }, i) => [root.children[i].name, [...body.bytes]])).toEqual(
      files.map((bytes, i) => [`file ${i}`, [...bytes]]),
    );
  });
  await fc.assert(property, getFuzzOptions(200));
});
