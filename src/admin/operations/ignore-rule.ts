import { suggestConfig } from '../../matching/miss/suggestion.js';
import { throwConflict, throwNotFound } from '../errors.js';
import { parseInput } from '../input.js';
import type { ServiceComponents } from '../components.js';

/** Excludes one field of a missed request from matching, using the configuration that the miss report suggests. */
export async function addIgnoreRule(
  input: unknown,
  { journal, pipeline, updateOperations }: ServiceComponents,
): Promise<{ file: string; operations: unknown }> {
  const { request: id, selector } = await parseInput('Ignore', input);
  const record =
    (await journal.read(undefined, id - 1)).find((candidate) => candidate.id === id) ??
    throwNotFound(`The journal has no request ${id}.`);
  const difference =
    record.report.miss?.differences.find((candidate) => candidate.selector === selector) ??
    throwNotFound(`The request ${id} did not miss by ${selector}.`);
  const { matcher } = pipeline;
  const keyedRequest = matcher.toKeyedRequest(record.request.with({ operation: record.report.operation }));
  const operations =
    suggestConfig(keyedRequest, [difference], matcher.rules.options) ??
    throwConflict(`No configuration can ignore a difference in ${selector}.`);
  return { file: await updateOperations(operations), operations };
}
