import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'vitest';
import { findProgram } from '../support/programs.js';
import { Project, ROOT } from '../support/project.js';
import { startUpstream } from '../support/upstream.js';

const FIND_MODULES =
  "import importlib.util as u; assert all(map(u.find_spec, 'pytest xdist httpx requests botocore'.split()))";
export const PYTHON = [findProgram('python3'), '/usr/bin/python3'].find(
  (path) => path && spawnSync(path, ['-c', FIND_MODULES]).status === 0,
);
export const withPytest = test.skipIf(!process.env.CI && !PYTHON);

/** Creates a project with wsrec and the test runners installed. `files` maps project paths to files in `suites/`. */
export function createRunnerProject(files) {
  const project = new Project();
  project.write('package.json', {});
  mkdirSync(project.path('node_modules/wsrec'), { recursive: true });
  // Copied rather than linked, since the runners treat a linked package as the project's own source.
  for (const name of ['package.json', 'dist/runners'])
    cpSync(join(ROOT, name), project.path(`node_modules/wsrec/${name}`), { recursive: true });
  for (const name of ['vitest', 'jest', '@playwright', '@aws-sdk', 'axios', 'express', 'ws'])
    symlinkSync(join(ROOT, 'node_modules', name), project.path(`node_modules/${name}`));
  for (const [name, source] of Object.entries(files))
    cpSync(join(import.meta.dirname, 'suites', source), project.path(name));
  return project;
}

/** Starts an upstream whose responses are unique, so that a test detects a response recorded for another test. */
export function startTicketService(tls) {
  const buckets = new Map();
  return startUpstream(({ method, url, number }, response) => {
    const [, kind, name] = url.split('/');
    response.setHeader('Access-Control-Allow-Origin', '*');
    if (kind === 'buckets' && method === 'PUT') buckets.set(String(number), name);
    return kind === 'buckets' && method === 'GET' ? buckets.get(name) : String(number);
  }, tls);
}

/** Runs wsrec with `args`. `loggedValues` holds the `name=value` lines that the suite appended to $VALUE_LOG. */
export async function runSuite(project, args, env) {
  project.write('values.log', '');
  const run = await project.run(args, { env: { NO_COLOR: '1', VALUE_LOG: project.path('values.log'), ...env } });
  const lines = project.read('values.log').split('\n').filter(Boolean);
  return {
    ...run,
    output: run.stdout + run.stderr,
    loggedValues: Object.fromEntries(lines.map((line) => line.split('='))),
  };
}

export const listCassettes = (project) =>
  [...new Set(project.files().map((name) => JSON.parse(project.read(name)).cassette))].sort();

/** Returns the sorted targets of the recorded requests, by cassette. */
export function listTargetsByCassette(project) {
  const targets = {};
  for (const name of project.files()) {
    const { cassette = '', exchanges, request } = JSON.parse(project.read(name));
    const requests = request ? [request] : exchanges.map((exchange) => exchange.request);
    targets[cassette] = [...(targets[cassette] ?? []), ...requests.map(({ target }) => target)].sort();
  }
  return targets;
}
