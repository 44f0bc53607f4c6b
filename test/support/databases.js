/** A mock document database service, and suites for it that are described as strings of steps. */
import { randomUUID } from 'node:crypto';
import { repeatSerially } from './stubs.js';
import { startUpstream } from './upstream.js';

/** Starts the service. The response to a PUT reports the current value of `isFull()` in its `full` field. */
export function startDatabases(isFull = () => false) {
  const resources = new Set();
  return startUpstream(({ method, url }, response) => {
    const database = `/${url.split('/')[1]}`;
    if (url !== database && !resources.has(database)) {
      response.statusCode = 410;
      return {};
    }
    if (method === 'POST') {
      const id = randomUUID();
      resources.add(`${url}/${id}`);
      return { id };
    }
    const existed = resources.has(url);
    if (method === 'PUT') resources.add(url);
    if (method === 'DELETE') resources.delete(url);
    if (method === 'PUT') response.statusCode = existed ? 412 : 201;
    if (method === 'GET' && !existed) response.statusCode = 404;
    return { full: method === 'PUT' && isFull() };
  });
}

let lastTimestamp = 0;
export const NAME_GENERATORS = {
  random: () => `db-${randomUUID()}`,
  clock() {
    lastTimestamp = Math.max(Date.now(), lastTimestamp + 1);
    return `db-${lastTimestamp}`;
  },
};

/**
 * Returns a suite that sends the comma-separated `steps` and returns their statuses.
 *
 * A step such as "a PUT /doc" consists of a database alias, a method and an optional path. Each alias gets one name
 * from `generateName`. `ID` in a path is replaced by the last id that the service issued for that database.
 */
export const createStepSuite =
  (steps, generateName, onStep = () => undefined) =>
  (wsrec) => {
    const stepList = steps.split(', ');
    const names = {};
    const ids = {};
    return repeatSerially(stepList.length, async (index) => {
      const [alias, method, path = ''] = stepList[index].split(' ');
      onStep(alias);
      names[alias] ??= generateName();
      const target = `/${names[alias]}${path.replace('ID', ids[alias])}`;
      const { result, status, text } = await wsrec.send(target, { method });
      if (result === 'miss' || result === 'error') return result;
      ids[alias] = JSON.parse(text).id ?? ids[alias];
      return JSON.parse(text).full ? `${status}, full` : status;
    });
  };

/**
 * Returns a suite that runs `tests` serially and returns the statuses of each. A test is a string of steps such as
 * "PUT, PUT /doc", and has its own database.
 */
export const createSuite = (tests, generateName, onTest) => async (wsrec) => {
  const steps = tests.map((test, testIndex) => test.split(', ').map((step) => `${testIndex} ${step}`));
  const runSteps = createStepSuite(steps.flat().join(', '), generateName, (alias) => onTest?.(Number(alias)));
  const statuses = await runSteps(wsrec);
  return steps.map(({ length }) => statuses.splice(0, length));
};
