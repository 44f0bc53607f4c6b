import type { FileDescriptor } from '../../exchange/protobuf/descriptor-json.js';
import { forEachMessage, indexFilesByType } from '../../exchange/protobuf/normalize-descriptors.js';

function getReferencedTypes(file: FileDescriptor): string[] {
  const methods = file.service?.flatMap(({ method = [] }) => method) ?? [];
  const types = methods.flatMap(({ inputType, outputType }) => [inputType, outputType]);
  forEachMessage(file, ({ field = [] }) => types.push(...field.flatMap(({ typeName }) => typeName ?? [])));
  return types;
}

/** Maps each of `files` to the other files among them that declare the types it references. */
function buildImportGraph(files: readonly FileDescriptor[]): Map<FileDescriptor, FileDescriptor[]> {
  const filesByType = indexFilesByType(files);
  const getImports = (file: FileDescriptor): FileDescriptor[] => {
    // A type reference is fully qualified, with a leading dot.
    const declaringFiles = getReferencedTypes(file).flatMap((type) => filesByType.get(type.slice(1)) ?? []);
    return [...new Set(declaringFiles)].filter((declaringFile) => declaringFile !== file);
  };
  return new Map(files.map((file) => [file, getImports(file)]));
}

/**
 * Fills in `dependency` for `packageFiles`, each of which holds a whole package. Packages may reference each other
 * but file imports must be acyclic, so the files in a cycle are split into layers.
 */
export function addImports(
  packageFiles: readonly FileDescriptor[],
  otherFiles: readonly FileDescriptor[],
): FileDescriptor[] {
  const importGraph = buildImportGraph(packageFiles);
  const isInCycle = (file: FileDescriptor): boolean => {
    const reachableFiles = new Set(importGraph.get(file));
    for (const reachableFile of reachableFiles)
      for (const dependency of importGraph.get(reachableFile) ?? []) reachableFiles.add(dependency);
    return reachableFiles.has(file);
  };
  const files = [
    ...packageFiles.filter((file) => !isInCycle(file)),
    ...splitIntoLayers(packageFiles.filter(isInCycle)),
  ];
  const imports = buildImportGraph([...files, ...otherFiles]);
  return files.map((file) => ({ ...file, dependency: imports.get(file)?.flatMap(({ name }) => name ?? []) }));
}

/** Splits each of `files` into one file for each layer, named `NAME.LAYER.proto`. */
function splitIntoLayers(files: readonly FileDescriptor[]): FileDescriptor[] {
  const declarations = files.flatMap(splitIntoDeclarations);
  const layers = assignLayers(declarations);
  const filesByName = new Map<string, FileDescriptor>();
  for (const declaration of declarations) {
    const name = (declaration.name ?? '').replace(/\.proto$/, `.${layers.get(declaration) ?? 0}$&`);
    const { messageType = [], enumType = [], service = [] } = filesByName.get(name) ?? {};
    filesByName.set(name, {
      ...declaration,
      name,
      messageType: [...messageType, ...(declaration.messageType ?? [])],
      enumType: [...enumType, ...(declaration.enumType ?? [])],
      service: [...service, ...(declaration.service ?? [])],
    });
  }
  return [...filesByName.values()];
}

/** Returns one copy of the file for each of its top-level declarations. */
function splitIntoDeclarations({
  messageType = [],
  enumType = [],
  service = [],
  ...fileFields
}: FileDescriptor): FileDescriptor[] {
  return [
    ...messageType.map((message) => ({ ...fileFields, messageType: [message] })),
    ...enumType.map((enumeration) => ({ ...fileFields, enumType: [enumeration] })),
    ...service.map((definition) => ({ ...fileFields, service: [definition] })),
  ];
}

/** Gives each declaration a layer that is above its dependencies in other packages, and not below those in its own. */
function assignLayers(declarations: readonly FileDescriptor[]): Map<FileDescriptor, number> {
  const imports = buildImportGraph(declarations);
  const layers = new Map<FileDescriptor, number>();
  const getLayer = (declaration: FileDescriptor): number => layers.get(declaration) ?? 0;
  let hasChanged = true;
  // The iterations are bounded because protobufjs accepts mutually recursive messages in two packages, which never
  // converge.
  for (let iteration = 0; hasChanged && iteration <= declarations.length; iteration++) {
    hasChanged = false;
    for (const [declaration, dependencies] of imports) {
      const lowerBounds = dependencies.map(
        (dependency) => getLayer(dependency) + (dependency.name === declaration.name ? 0 : 1),
      );
      const layer = Math.max(0, ...lowerBounds);
      hasChanged ||= layer !== getLayer(declaration);
      layers.set(declaration, layer);
    }
  }
  return layers;
}
