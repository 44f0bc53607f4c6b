/** Separates the levels of a cassette name: `orders > pays` is nested in `orders`, as a test is in its file. */
export const CASSETTE_SEPARATOR = ' > ';

/** Starts the last level of the cassette of a fixture or a hook. */
export const FIXTURE_PREFIX = 'fixture:';

const WORKER_PREFIX = /^worker:\S+(?: > |$)/;

/** Returns the parent of a named cassette. The root is the unnamed cassette, `''`. */
export const getParentCassette = (cassette: string): string =>
  cassette.slice(0, Math.max(0, cassette.lastIndexOf(CASSETTE_SEPARATOR)));

/** Returns `cassette` and its ancestors, innermost first. */
export const getCassetteChain = (cassette: string): string[] =>
  cassette ? [cassette, ...getCassetteChain(getParentCassette(cassette))] : [''];

export const isWithinCassette = (cassette: string, ancestor: string): boolean =>
  cassette === ancestor || ancestor === '' || cassette.startsWith(ancestor + CASSETTE_SEPARATOR);

/** Returns the top-level cassette of a worker process, which repeats the setup that other workers also run. */
export const getWorkerCassette = (id: string | number): string => `worker:${id}`;

/** Returns the cassette whose recordings `cassette` uses. Workers share recordings but no other state. */
export const stripWorkerPrefix = (cassette: string): string => cassette && cassette.replace(WORKER_PREFIX, '');

/** The cassette of the dashboard's playground. */
export const PLAYGROUND_CASSETTE = 'playground';

/** Whether `cassette` holds a fixture's set-up, whose generated values the enclosing cassette's tests use. */
export const isFixtureCassette = (cassette: string): boolean =>
  cassette.split(CASSETTE_SEPARATOR).at(-1)?.startsWith(FIXTURE_PREFIX) === true;

/** Returns the named cassette that the fixture `cassette` sets up, or `undefined` if there is none. */
export const getFixtureParent = (cassette: string): string | undefined =>
  (isFixtureCassette(cassette) && getParentCassette(cassette)) || undefined;
