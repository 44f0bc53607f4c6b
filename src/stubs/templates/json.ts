import { isArray, isJsonObject, mapValues, toNumber, toText, type JsonObject } from '../../exchange/json-values.js';
import { throwUsageError, withKeyPath } from '../../input/validation-error.js';
import type { CompileContext } from '../language/compile-context.js';
import { readDataFile, cacheUntilModified } from '../language/file-resolver.js';
import { createFileNameEscaper, createTextEscaper, joinOutput } from './escapers.js';
import { type Renderer, trackRepeats, HELPER_CONTEXT } from './scope.js';
import { compileTemplate, compileText, isTemplate, getSingleValue } from './template.js';

/** Whether `spec` contains no template, `$file` or `$repeat`, and so renders identically on every call. */
export function isStatic(spec: unknown): boolean {
  if (typeof spec !== 'object' || spec === null) return typeof spec !== 'string' || !isTemplate(spec);
  if ('$file' in spec || '$repeat' in spec) return false;
  for (const name in spec) if (isTemplate(name) || !isStatic((spec as JsonObject)[name])) return false;
  return true;
}

/** Compiles a JSON value whose strings are templates. A string that is a single expression keeps the result's type. */
export function compileJson(spec: unknown, context: CompileContext): Renderer<unknown> {
  if (isStatic(spec)) return () => spec;
  if (typeof spec === 'string') {
    const render = compileTemplate(spec, context);
    return (scope) => {
      const output = render(scope);
      const singleValue = getSingleValue(output);
      return singleValue ? (singleValue.value ?? null) : joinOutput(output, createTextEscaper);
    };
  }
  if (isArray(spec)) {
    const dynamicItems = spec.flatMap((item, index) =>
      isStatic(item) ? [] : { index, render: withKeyPath(index, () => compileJson(item, context)) },
    );
    return (scope) => {
      const list = [...spec];
      for (const { index, render } of dynamicItems) list[index] = render(scope);
      return list;
    };
  }
  if (!isJsonObject(spec)) return () => spec;
  if ('$file' in spec) return withKeyPath('$file', () => compileFile(spec, context));
  if (!('$repeat' in spec)) return compileObject(spec, context);

  if (!('$item' in spec) || Object.keys(spec).length > 2)
    throwUsageError('"$repeat" requires "$item", and allows no other key');
  const renderIterations = withKeyPath('$repeat', () => compileRepeat(spec.$repeat, context));
  const renderItem = withKeyPath('$item', () => compileJson(spec.$item, context));
  return (scope) => renderIterations(scope).map((iteration) => renderItem({ ...scope, ...iteration }));
}

/** Compiles the count or list of a `$repeat`. The renderer returns the `index` and `item` of each iteration. */
export function compileRepeat(spec: unknown, context: CompileContext): Renderer<JsonObject[]> {
  const render = compileJson(spec, context);
  return (scope) => {
    const countOrList = render(scope) ?? 0;
    const length = trackRepeats(
      scope[HELPER_CONTEXT],
      isArray(countOrList) ? countOrList.length : Number(toNumber(countOrList)),
    );
    return Array.from({ length }, (_, index) => ({ index, item: isArray(countOrList) ? countOrList[index] : index }));
  };
}

function compileObject(spec: JsonObject, context: CompileContext): Renderer<JsonObject> {
  const dynamicMembers = Object.entries(spec)
    .filter(([, value]) => !isStatic(value))
    .map(([name, value]) => ({
      name,
      render: withKeyPath(name, () => compileJson(value, context)),
      readsSelf: typeof value === 'string' && value.includes('self'),
    }));
  const keyRenderers = Object.keys(spec).some(isTemplate)
    ? mapValues(spec, (_, name) => withKeyPath(name, () => compileText(name, createTextEscaper, context)))
    : undefined;
  return (scope) => {
    const self = { ...spec };
    for (const { name, render, readsSelf } of dynamicMembers)
      self[name] = render(readsSelf ? { ...scope, self } : scope);
    return keyRenderers
      ? Object.fromEntries(Object.entries(keyRenderers).map(([name, render]) => [render(scope), self[name]]))
      : self;
  };
}

function compileFile(spec: JsonObject, context: CompileContext): Renderer<unknown> {
  if (Object.keys(spec).length > 1) throwUsageError('it must be the only key of its object');
  const name = toText(spec.$file);
  if (!isTemplate(name)) {
    const value = context.files.readValue(name);
    return () => value;
  }
  const render = compileText(name, createFileNameEscaper, context);
  const readCached = cacheUntilModified(readDataFile);
  return (scope) => readCached(context.files.resolve(render(scope), true));
}
