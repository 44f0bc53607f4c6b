import type { AdminController } from '../admin/operations/admin-controller.js';
import type { AdminOperations } from '../admin/types.js';
import { toPublicError } from './exceptions.js';

const OPERATION_NAMES = [
  'getMode',
  'setMode',
  'getCassette',
  'setCassette',
  'finishTest',
  'addStub',
  'addStubs',
  'listStubs',
  'getStub',
  'putStub',
  'removeStub',
  'removeStubs',
  'appendReplies',
  'setReply',
  'sendWebhooks',
  'requests',
  'clearRequests',
  'scenarios',
  'getScenario',
  'setScenario',
  'getTags',
  'setTags',
  'recordings',
  'services',
] as const satisfies readonly (keyof AdminOperations)[];

/** Exposes only the public methods of an `AdminController`, as functions that can be destructured. */
export function bindOperations(getController: () => AdminController): AdminOperations {
  const invokeOperation = async (name: keyof AdminOperations, args: unknown[]): Promise<unknown> => {
    const operations: AdminOperations = getController();
    try {
      return await (operations[name] as (...args: unknown[]) => Promise<unknown>)(...args);
    } catch (error) {
      throw toPublicError(error);
    }
  };
  return Object.fromEntries(
    OPERATION_NAMES.map((name) => [name, (...args: unknown[]) => invokeOperation(name, args)]),
  ) as Record<(typeof OPERATION_NAMES)[number], unknown> as AdminOperations;
}
