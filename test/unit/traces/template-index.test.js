import { expect, test } from 'vitest';
import { TemplateIndex } from '../../../src/traces/template-index.js';
import { createForm, createGeneratedTemplate, UUIDS } from './support.js';

test('finds the templates with the constant text of a request, in insertion order', () => {
  const [first, second, live] = UUIDS;
  const paths = [`/db-${first}/rows`, `/db-${first}/views`, `/xy-${first}/rows`, `/db-${second}/rows`];
  const index = new TemplateIndex();
  for (const path of paths) index.add(createGeneratedTemplate(createForm(`GET ${path}`), UUIDS), path);
  expect(index.find(createForm(`GET /db-${live}/rows`))).toEqual([[paths[0], paths[3]]]);
  expect(index.find(createForm(`GET /db-${live}/users`))).toEqual([]);
  expect(index.find(createForm(`PUT /db-${live}/rows`))).toEqual([]);
});
