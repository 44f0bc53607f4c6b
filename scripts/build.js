// Builds dist/ from src/, and writes the configuration's JSON Schema.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { isAbsolute } from 'node:path';
import * as esbuild from 'esbuild';
import { build } from 'rolldown';
import { stableSpreads } from './stable-spreads.js';

// npx runs `prepare` on every call in a checkout, so the build exits early if its inputs are unchanged.
const sources = readdirSync('src', { recursive: true })
  .filter((name) => /\.\w+$|METADATA$/.test(name))
  .map((name) => `src/${name}`);
const inputs = [...sources.sort(), 'package.json', 'tsconfig.json', 'scripts/build.js', 'scripts/stable-spreads.js'];
const fingerprint = inputs
  .reduce((hash, name) => hash.update(name).update(readFileSync(name)), createHash('sha256'))
  .digest('hex');
if (existsSync('dist/stamp') && readFileSync('dist/stamp', 'utf8') === fingerprint) process.exit();

rmSync('dist', { recursive: true, force: true });
const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
execFileSync(process.execPath, [tsc, '--emitDeclarationOnly', '--outDir', 'dist/types'], { stdio: 'inherit' });

// The bundles and their types are CommonJS, so that `import` and `require` get the same classes and the same types.
writeFileSync('dist/types/package.json', '{ "type": "commonjs" }\n');

// These packages are ESM-only, which Node 20 cannot require, so they are bundled.
const BUILT_IN = ['chalk', '@faker-js/faker', 'jose', 'parse-duration'];

const isPackage = (specifier) => /^[@\w]/.test(specifier) && !isAbsolute(specifier);
const isExternal = (specifier) => isPackage(specifier) && !BUILT_IN.some((name) => specifier.startsWith(name));

// One non-ASCII character makes V8 store the entire source as UTF-16, which is slower to read and to parse.
const escapeCharacter = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
const asciiOnly = {
  name: 'ascii-only',
  generateBundle(_, files) {
    for (const file of Object.values(files)) file.code = file.code.replace(/[\u0080-\uffff]/g, escapeCharacter);
  },
};

// An entry's static imports form one chunk, which loads in half the time of the separate modules. The targets of
// `import()` are separate chunks, so a run parses only the code that it uses.
const buildBundle = (name, input, format = 'cjs', extension = '.cjs') =>
  build({
    input: { [name]: input },
    external: isExternal,
    platform: 'node',
    plugins: [stableSpreads, asciiOnly],
    // In Jest's jsdom environment the global `URL` is jsdom's, which may lack `canParse`.
    transform: { target: 'node20', ...(name === 'runners/jest' && { inject: { URL: ['node:url', 'URL'] } }) },
    // Every Node process of a command parses the preload, so it omits the modules whose exports it does not use.
    treeshake: { moduleSideEffects: name !== 'preload' },
    output: {
      dir: 'dist',
      format,
      strict: true,
      esModule: true,
      comments: { jsdoc: false },
      entryFileNames: `[name]${extension}`,
      chunkFileNames: `${name}-[name]${extension}`,
      dynamicImportInCjs: false,
      codeSplitting: name === 'cli' || name === 'index' ? { groups: [{ name: 'start', tags: ['$initial'] }] } : false,
    },
  });

await Promise.all([
  buildBundle('cli', './src/cli/main.ts'),
  buildBundle('index', './src/index.ts'),
  buildBundle('index-worker', './src/store/index/indexing/index-worker.ts'),
  buildBundle('preload', './src/preload/main.ts'),
  buildBundle('schema', './src/config/json-schema.ts'),
  buildBundle('faker', './src/stubs/templates/faker-entry.ts'),
  buildBundle('jose', 'jose'),
  buildBundle('runners/automatic', './src/runners/automatic.ts'),
  // Vitest must be loaded as ESM, and Jest loads only CommonJS.
  buildBundle('runners/vitest', './src/runners/vitest.ts', 'esm', '.mjs'),
  buildBundle('runners/jest', './src/runners/jest.ts'),
  buildBundle('runners/playwright', './src/runners/playwright.ts'),
]);
// The plug-ins and helpers in other languages are shipped as source.
for (const name of ['pytest', 'rspec', 'go', 'junit'])
  cpSync(`src/runners/${name}`, `dist/runners/${name}`, { recursive: true });

// The dashboard uses esbuild, because Rolldown does not bundle CSS.
await esbuild.build({
  entryPoints: ['app.tsx', 'app.css', 'index.html', 'icon.svg'].map((name) => `src/admin/dashboard/${name}`),
  outdir: 'dist/dashboard',
  loader: { '.html': 'copy', '.svg': 'copy' },
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2022',
});

const { jsonSchema } = await import('../dist/schema.cjs');
writeFileSync('wsrec.schema.json', `${JSON.stringify(jsonSchema(), null, 2)}\n`);
rmSync('dist/schema.cjs');
writeFileSync('dist/stamp', fingerprint);
