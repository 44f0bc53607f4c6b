import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { getOwn } from '../exchange/json-values.js';
import { throwUsageError } from '../input/validation-error.js';

/** A source file that names the tests of a runner into which wsrec can't load a plug-in. */
export interface HelperFile {
  /** Relative to the project's directory. */
  readonly path: string;
  readonly text: string;
  readonly usageLines: readonly string[];
}

const JAVA_TEST_ROOT = join('src', 'test', 'java');
const JAVA_SOURCE_ROOTS = [JAVA_TEST_ROOT, join('src', 'main', 'java')];
const JAVA_PACKAGE_PATTERN = /^\s*package\s+([^\s;]+)\s*;\s*/m;

const readTemplate = (path: string): string => readFileSync(new URL(`runners/${path}`, import.meta.url), 'utf8');

/** Returns the import path of `directory`, or `undefined` if it is in no module. */
function findGoImportPath(directory: string, suffix = ''): string | undefined {
  const moduleFile = join(directory, 'go.mod');
  const modulePath = existsSync(moduleFile) && /^module\s+"?([^\s"]+)/m.exec(readFileSync(moduleFile, 'utf8'))?.[1];
  if (modulePath) return modulePath + suffix;
  const parent = dirname(directory);
  return parent === directory ? undefined : findGoImportPath(parent, `/${basename(directory)}${suffix}`);
}

/** The helper is a package of its own, since no package can import a `_test.go` file of another. */
function createGoHelper(directory: string): HelperFile {
  const importPath = `${findGoImportPath(resolve(directory)) ?? 'YOUR_MODULE'}/internal/wsrectest`;
  return {
    path: join('internal', 'wsrectest', 'wsrectest.go'),
    text: readTemplate('go/wsrectest.go'),
    usageLines: [
      `Import "${importPath}". In each test or subtest, use wsrectest.URL(t) as the service's base URL, or send requests with wsrectest.Client(t).`,
      'Record with: wsrec record --learn --upstream URL -- go test -count=1 ./...',
      'Replay with: wsrec serve -- go test -count=1 ./...',
    ],
  };
}

/** Returns the segments of the longest package name that is common to the sources under `root`. */
function findCommonPackage(root: string): string[] {
  if (!existsSync(root)) return [];
  const [entry, ...otherEntries] = readdirSync(root, { withFileTypes: true }).filter(
    ({ name }) => !name.startsWith('.') && name !== 'module-info.java',
  );
  return entry?.isDirectory() && otherEntries.length === 0
    ? [entry.name, ...findCommonPackage(join(root, entry.name))]
    : [];
}

/** Chooses the package of the sources in `directory`, or else the root package of a Maven or Gradle project there. */
function findJavaLocation(directory: string): { packageName: string; packageDirectory: string } {
  const sourceFile = readdirSync(directory).find((name) => name.endsWith('.java') && name !== 'module-info.java');
  if (sourceFile) {
    const [, packageName = ''] = JAVA_PACKAGE_PATTERN.exec(readFileSync(join(directory, sourceFile), 'utf8')) ?? [];
    return { packageName, packageDirectory: '' };
  }
  const candidates = JAVA_SOURCE_ROOTS.map((root) => findCommonPackage(join(directory, root)));
  // No other package can import a class of the default package.
  const segments = candidates.find(({ length }) => length > 0) ?? ['wsrec'];
  return { packageName: segments.join('.'), packageDirectory: join(JAVA_TEST_ROOT, ...segments) };
}

function createJunitHelper(directory: string): HelperFile {
  const { packageName, packageDirectory } = findJavaLocation(directory);
  const declaration = packageName && `package ${packageName};\n\n`;
  return {
    path: join(packageDirectory, 'Wsrec.java'),
    text: readTemplate('junit/Wsrec.java').replace(JAVA_PACKAGE_PATTERN, () => declaration),
    usageLines: [
      `Annotate each test class with @ExtendWith(${packageName && `${packageName}.`}Wsrec.class). In a test or a @BeforeEach method, declare the parameter "Wsrec.Cassette cassette", and use cassette.getUrl() as the service's base URL.`,
      'Record with: wsrec record --learn --upstream URL -- mvn test',
      'Replay with: wsrec serve -- mvn test',
    ],
  };
}

const HELPER_FACTORIES: Record<string, (directory: string) => HelperFile> = {
  go: createGoHelper,
  junit: createJunitHelper,
};

/** Returns the helper of `runner` for the project in `directory`. */
export function createHelperFile(runner: string, directory: string): HelperFile {
  const createHelper =
    getOwn(HELPER_FACTORIES, runner) ??
    throwUsageError(
      `--runner: there is no helper for "${runner}". There is one for go and junit. Vitest, Jest, Mocha, node:test, pytest and RSpec need none: run them with "wsrec serve -- COMMAND".`,
    );
  return createHelper(directory);
}
