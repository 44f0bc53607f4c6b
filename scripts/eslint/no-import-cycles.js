// The `no-cycle` rules of eslint-plugin-import and eslint-plugin-import-x skip type-only imports. This rule does not.
import { readFileSync, statSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import ts from 'typescript';

/** Imports by file path. An entry is valid for one mtime, because an editor keeps ESLint running across edits. */
const importCache = new Map();

/** Returns the module specifier if `node` is an import, a re-export, an `import()` call or an `import()` type. */
function getSpecifier(node) {
  if (ts.isImportDeclaration(node) || ts.isExportDeclaration(node)) return node.moduleSpecifier;
  if (ts.isImportTypeNode(node)) return node.argument.literal;
  if (ts.isCallExpression(node) && node.expression.kind === ts.SyntaxKind.ImportKeyword) return node.arguments[0];
  return undefined;
}

/** Returns the TypeScript file that `specifier` names, or `undefined` for a package or a missing file. */
function resolveSpecifier(specifier, importer) {
  if (!specifier.startsWith('.')) return undefined;
  const stem = resolve(dirname(importer), specifier).replace(/\.js$/, '');
  return [`${stem}.ts`, `${stem}.tsx`].find((path) => ts.sys.fileExists(path));
}

/** Lists the relative imports in `text`, each with the file that it resolves to and its specifier's offset. */
function parseImports(path, text) {
  const sourceFile = ts.createSourceFile(path, text, ts.ScriptTarget.Latest);
  const imports = [];
  const visitNode = (node) => {
    const specifier = getSpecifier(node);
    const target = specifier && ts.isStringLiteralLike(specifier) && resolveSpecifier(specifier.text, path);
    if (target) imports.push({ target, offset: specifier.getStart(sourceFile) });
    ts.forEachChild(node, visitNode);
  };
  visitNode(sourceFile);
  return imports;
}

function readImports(path) {
  const mtimeMs = statSync(path, { throwIfNoEntry: false })?.mtimeMs;
  if (mtimeMs === undefined) return [];
  if (importCache.get(path)?.mtimeMs !== mtimeMs) {
    importCache.set(path, { mtimeMs, imports: parseImports(path, readFileSync(path, 'utf8')) });
  }
  return importCache.get(path).imports;
}

/**
 * Returns the shortest chain of imports from `start` to `goal`, or `undefined`. It skips `deadEnds`, the files that
 * are known not to reach `goal`, and extends that set if it finds no chain.
 */
function findImportChain(start, goal, deadEnds) {
  const chains = new Map([[start, [start]]]);
  for (const [path, chain] of chains) {
    if (path === goal) return chain;
    if (deadEnds.has(path)) continue;
    for (const { target } of readImports(path)) {
      if (!chains.has(target)) chains.set(target, [...chain, target]);
    }
  }
  for (const path of chains.keys()) deadEnds.add(path);
  return undefined;
}

export const noImportCycles = {
  meta: {
    type: 'problem',
    docs: { description: 'Disallow import cycles, including those through type-only and dynamic imports' },
    messages: { cycle: 'Import cycle: {{chain}}.' },
    schema: [],
  },
  create: (context) => ({
    Program() {
      const { cwd, filename, sourceCode } = context;
      const deadEnds = new Set();
      for (const { target, offset } of parseImports(filename, sourceCode.text)) {
        const chain = findImportChain(target, filename, deadEnds);
        if (!chain) continue;
        context.report({
          loc: sourceCode.getLocFromIndex(offset),
          messageId: 'cycle',
          data: { chain: [filename, ...chain].map((path) => relative(cwd, path)).join(' -> ') },
        });
      }
    },
  }),
};
