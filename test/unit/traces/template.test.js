import { expect, test } from 'vitest';
import { extractValues, getTemplateIdentity, instantiateTemplate } from '../../../src/traces/template.js';
import { createForm, createGeneratedTemplate, RECORDED_AT, UUIDS } from './support.js';

const [RECORDED, LIVE] = UUIDS;
const createDatabaseTemplate = (name) => createGeneratedTemplate(createForm(`GET /db-${name}/rows`), [name]);
const extractLiveValues = (template, form) => extractValues(template, form)?.map(({ live }) => live);

test('extracts a live value, and rejects another format or constant text', () => {
  const template = createDatabaseTemplate(RECORDED);
  expect(extractLiveValues(template, createForm(`GET /db-${LIVE}/rows`))).toEqual([LIVE]);
  for (const path of ['/db-users/rows', `/xy-${LIVE}/rows`, `/db-${LIVE}/views`])
    expect(extractValues(template, createForm(`GET ${path}`)), path).toBeUndefined();
});

test('accepts any text for a value without a fixed format only with acceptsAnyValue', () => {
  const [recorded, live] = ['Ada Lovelace', 'Al Wu'].map((name) => createForm('POST /users', { name }));
  expect(extractLiveValues(createGeneratedTemplate(recorded, ['Ada Lovelace'], true), live)).toEqual(['Al Wu']);
  expect(extractValues(createGeneratedTemplate(recorded, ['Ada Lovelace']), live)).toBeUndefined();
});

test('accepts only the current time in place of a clock reading', () => {
  const createTimedForm = (time) => createForm(`GET /events?since=${time}`);
  const template = createGeneratedTemplate(createTimedForm(RECORDED_AT.time));
  const now = Date.now();
  expect(extractLiveValues(template, createTimedForm(now))).toEqual([String(now)]);
  expect(extractValues(template, createTimedForm(Date.UTC(2020, 0, 1)))).toBeUndefined();
});

test('instantiates a template with bindings, and gives it an identity without its variables', () => {
  const template = createDatabaseTemplate(RECORDED);
  expect(instantiateTemplate(template, { [RECORDED]: LIVE }).texts).toEqual(createForm(`GET /db-${LIVE}/rows`).texts);
  expect(getTemplateIdentity(template)).toBe(getTemplateIdentity(createDatabaseTemplate(LIVE)));
  expect(getTemplateIdentity(template)).not.toBe(getTemplateIdentity(createGeneratedTemplate(template.form)));
});
