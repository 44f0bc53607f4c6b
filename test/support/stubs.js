import { Project } from './project.js';

/** Starts `wsrec serve` in a project that contains `files`. `config` is YAML text, an object or an array of stubs. */
export async function serveStubs(config, files = {}, { args = [], ...options } = {}) {
  const project = new Project(Array.isArray(config) ? { stubs: config } : config);
  for (const [name, content] of Object.entries(files)) project.write(name, content);
  return withAdmin(await project.start(['serve', ...args], options), project);
}

/** Extends `wsrec` with shorthands for JSON responses and admin API requests. */
export function withAdmin(wsrec, project) {
  return {
    ...wsrec,
    project,
    json: async (target, request) => JSON.parse(await wsrec.text(target, request)),
    async admin(method, path, json, headers) {
      const response = await wsrec.send(`/__wsrec${path}`, { method, json, headers });
      return {
        ...response,
        json: response.headers['content-type'] === 'application/json' ? JSON.parse(response.text) : undefined,
      };
    },
  };
}

/** Returns the stderr of `wsrec serve` for an invalid `config`, prefixed with the exit status if that is not 2. */
export async function getValidationErrors(config, files = {}) {
  const project = new Project(config);
  for (const [name, content] of Object.entries(files)) project.write(name, content);
  const { status, stderr } = await project.run(['serve', '--', process.execPath, '-e', '']);
  return status === 2 ? stderr : `(it ended with ${status}) ${stderr}`;
}

/** Awaits `call(index)` `count` times in sequence, and returns the results. */
export async function repeatSerially(count, call) {
  const results = [];
  while (results.length < count) results.push(await call(results.length));
  return results;
}

export const withCassette = (name) => ({ headers: { 'x-wsrec-cassette': name } });
