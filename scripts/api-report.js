// Compares the types of each entry point in dist/ with its report in api/. `--update` rewrites the reports instead.
import { mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, posix, resolve } from 'node:path';
import { CompilerState, Extractor, ExtractorConfig } from '@microsoft/api-extractor';

const REPORT_DIRECTORY = resolve('api');

const shouldUpdate = process.argv.includes('--update');
const manifest = JSON.parse(readFileSync('package.json', 'utf8'));
const tempDirectory = mkdtempSync(join(tmpdir(), 'wsrec-api-'));
process.on('exit', () => rmSync(tempDirectory, { recursive: true, force: true }));

const entryPoints = Object.entries(manifest.exports)
  .filter(([, conditions]) => conditions.types)
  .map(([subpath, conditions]) => ({
    reportName: posix.join(manifest.name, subpath).replaceAll('/', '-'),
    typesPath: resolve(conditions.types),
  }));
const typesPaths = entryPoints.map(({ typesPath }) => typesPath);

function createConfig({ reportName, typesPath }) {
  return ExtractorConfig.prepare({
    packageJsonFullPath: resolve('package.json'),
    configObject: {
      projectFolder: resolve('.'),
      mainEntryPointFilePath: typesPath,
      newlineKind: 'lf',
      compiler: { overrideTsconfig: { extends: resolve('tsconfig.json'), files: typesPaths, include: [] } },
      apiReport: {
        enabled: true,
        reportFileName: reportName,
        reportFolder: REPORT_DIRECTORY,
        reportTempFolder: tempDirectory,
        // A type that an export only refers to, such as that of an option, is public too.
        includeForgottenExports: true,
      },
      messages: {
        compilerMessageReporting: { default: { logLevel: 'error' } },
        extractorMessageReporting: {
          default: { logLevel: 'error' },
          'ae-forgotten-export': { logLevel: 'none' },
          'ae-missing-release-tag': { logLevel: 'none' },
          'ae-undocumented': { logLevel: 'none' },
          'ae-unresolved-link': { logLevel: 'none' },
        },
      },
    },
  });
}

if (shouldUpdate) mkdirSync(REPORT_DIRECTORY, { recursive: true });
const configs = entryPoints.map(createConfig);
const compilerState = CompilerState.create(configs[0], { additionalEntryPoints: typesPaths });
const results = configs.map((config) =>
  Extractor.invoke(config, { compilerState, localBuild: shouldUpdate, printApiReportDiff: !shouldUpdate }),
);

if (!shouldUpdate && results.some((result) => result.apiReportChanged)) {
  console.error('The exported API differs from api/. If that is intended, run `npm run api:update` and commit api/.');
}
if (!results.every((result) => result.succeeded)) process.exitCode = 1;
