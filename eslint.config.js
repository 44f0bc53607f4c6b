import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';
import { noImportCycles } from './scripts/eslint/no-import-cycles.js';

/** The layers of src/, lowest first. Each may import only those before it. */
const LAYERS = [
  'exchange',
  'sqlite',
  'input',
  'redaction',
  'matching',
  'state',
  'stubs',
  'store',
  'journal',
  'traces',
  'context',
  'selection',
  'replay',
  'recording',
  'pipeline',
  'proxy',
  'preload',
  'admin',
  'config',
  'formats',
  'maintenance',
  'log',
  'service',
  'library',
  'index',
  'runners',
  'cli',
];
const SINGLE_FILE_LAYERS = ['log', 'service', 'index'];
/** Layers that must not import each other, whatever their order. */
const INDEPENDENT_LAYERS = ['replay', 'recording'];
const LAYERS_WITHOUT_IO = [
  'exchange',
  'redaction',
  'matching',
  'traces',
  'context',
  'selection',
  'replay',
  'recording',
  'pipeline',
];
const IO_MODULES = ['fs', 'net', 'tls', 'http', 'https', 'http2', 'dgram', 'child_process'];

const NESTED_GENERATOR = {
  selector: ':function FunctionDeclaration[generator=true], :function VariableDeclarator > :function[generator=true]',
  message:
    'V8 retains a nested generator function, and its closure, until a full garbage collection. Move it to module scope.',
};

/** Returns a pattern for relative specifiers of `layers`. A selector cannot contain a slash, so that is `\x2f`. */
function toSpecifierPattern(layers) {
  const paths = layers.map((layer) => (SINGLE_FILE_LAYERS.includes(layer) ? `${layer}\\.js$` : `${layer}\\x2f`));
  return `^\\.{1,2}\\x2f(\\.\\.\\x2f)*(${paths.join('|')})`;
}

/** Lists the module specifiers that `layer` must not import, each as `{ regex, message }`. */
function listImportRestrictions(layer) {
  const index = LAYERS.indexOf(layer);
  const peers = INDEPENDENT_LAYERS.includes(layer) ? INDEPENDENT_LAYERS.filter((other) => other !== layer) : [];
  const lowerLayers = LAYERS.slice(0, index).filter((other) => !peers.includes(other));
  const higherLayers = LAYERS.slice(index + 1).filter((other) => !peers.includes(other));
  const restrictions = [];
  if (higherLayers.length > 0) {
    restrictions.push({
      regex: toSpecifierPattern(higherLayers),
      message: `Imports point one way: ${layer} may import ${lowerLayers.join(', ') || 'no other layer'}.`,
    });
  }
  if (peers.length > 0) {
    restrictions.push({
      regex: toSpecifierPattern(peers),
      message: `${INDEPENDENT_LAYERS.join(' and ')} must not import each other. Move shared code to a lower layer.`,
    });
  }
  if (LAYERS_WITHOUT_IO.includes(layer)) {
    restrictions.push({
      regex: `^(node:)?(${IO_MODULES.join('|')})($|\\x2f)`,
      message: `${layer} must not perform I/O.`,
    });
  }
  return restrictions;
}

function createLayerConfig(layer) {
  const restrictions = listImportRestrictions(layer);
  // no-restricted-imports checks only declarations, not `import()` calls and types.
  const inlineRestrictions = restrictions.map(({ regex, message }) => ({
    selector: `:matches(ImportExpression, TSImportType)[source.value=/${regex}/]`,
    message,
  }));
  return {
    files: [`src/${layer}/**`, `src/${layer}.ts`],
    rules: {
      'no-restricted-imports': ['error', { patterns: restrictions }],
      'no-restricted-syntax': ['error', ...inlineRestrictions, NESTED_GENERATOR],
    },
  };
}

export default defineConfig(
  globalIgnores(['coverage', 'dist', '**/node_modules']),
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['src/**/*.{ts,tsx}'],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { local: { rules: { 'no-import-cycles': noImportCycles } } },
    rules: {
      'local/no-import-cycles': 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
    },
  },
  LAYERS.map(createLayerConfig),
);
