import { expect, test } from 'vitest';
import { PathTemplates } from '../../../../src/exchange/routing/path-templates.js';

test.for([
  ['/pets/mine', '/pets/mine'],
  ['/pets/m%69ne', '/pets/mine'],
  ['/pets/a%20b', '/pets/{id} a b'],
  ['/pets/mine/toys', '/pets/{id}/toys mine'],
  ['/pets/7.tar.gz', '/pets/{id}.{format} 7.tar gz'],
  ['/pets/7.json', '/pets/{id}.json 7'],
  ['/pets/.json', '/pets/{id} .json'],
  ['/pets/7.', '/pets/{id} 7.'],
  ['/pets/', ''],
  ['/pets/7/8', ''],
])('matches the path %s to the most specific template', ([path, expected]) => {
  const templates = new PathTemplates();
  for (const template of ['/pets/{id}', '/pets/{id}.{format}', '/pets/{id}.json', '/pets/mine', '/pets/{id}/toys'])
    templates.add(template, template);
  const matches = templates.find(path, () => true);
  expect(matches.flatMap(({ value, captures }) => [value, ...captures.map((capture) => capture.value)]).join(' ')).toBe(
    expected,
  );
});
