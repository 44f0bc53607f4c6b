import type { FieldDescriptor, FileDescriptor, MessageDescriptor } from './descriptor-json.js';

// The descriptors that protobufjs generates, for `--proto` and for the reflection service of any grpc-js server, differ
// from protoc's. Type names stay relative, and a map's entry type is named after its field, so that in
// `map<string, Config> config` the entry type shadows the value type.

export const toQualifiedName = (scope: string | undefined, name: string): string => (scope ? `${scope}.${name}` : name);

/** Resolves the type `name` to a full name, searching from `scope` outwards. */
export function resolveName(name: string, scope: string | undefined, exists: (fullName: string) => boolean): string {
  if (name.startsWith('.')) return name.slice(1);
  const fullName = toQualifiedName(scope, name);
  if (!scope || exists(fullName)) return fullName;
  const parentScope = scope.slice(0, Math.max(scope.lastIndexOf('.'), 0));
  return resolveName(name, parentScope, exists);
}

/** Calls `visit` with each message in `file`, including nested ones, and its full name. */
export function forEachMessage(file: FileDescriptor, visit: (message: MessageDescriptor, name: string) => void): void {
  const visitMessages = (messages: readonly MessageDescriptor[] = [], scope?: string): void => {
    for (const message of messages) {
      const fullName = toQualifiedName(scope, message.name);
      visit(message, fullName);
      visitMessages(message.nestedType, fullName);
    }
  };
  visitMessages(file.messageType, file.package);
}

/** Maps the full name of each message and enum to the file that declares it. */
export function indexFilesByType(files: readonly FileDescriptor[]): Map<string, FileDescriptor> {
  const filesByType = new Map<string, FileDescriptor>();
  for (const file of files) {
    for (const { name } of file.enumType ?? []) filesByType.set(toQualifiedName(file.package, name), file);
    forEachMessage(file, ({ enumType = [] }, messageName) => {
      filesByType.set(messageName, file);
      for (const { name } of enumType) filesByType.set(toQualifiedName(messageName, name), file);
    });
  }
  return filesByType;
}

/**
 * Returns copies of `descriptors` with protoc's names for map entry types, and with fully qualified type references.
 */
export function normalizeDescriptors(descriptors: readonly FileDescriptor[]): FileDescriptor[] {
  const files = descriptors.map((file) => structuredClone(file));
  for (const file of files)
    forEachMessage(file, ({ field = [], nestedType = [] }) => renameMapEntries(field, nestedType));
  const filesByType = indexFilesByType(files);
  const toAbsoluteName = (name: string, scope?: string): string =>
    `.${resolveName(name, scope, (fullName) => filesByType.has(fullName))}`;
  for (const file of files) {
    forEachMessage(file, (message, scope) => {
      for (const field of message.field ?? [])
        if (field.typeName) field.typeName = toAbsoluteName(field.typeName, scope);
    });
    for (const method of file.service?.flatMap((service) => service.method ?? []) ?? []) {
      method.inputType = toAbsoluteName(method.inputType, file.package);
      method.outputType = toAbsoluteName(method.outputType, file.package);
    }
  }
  return files;
}

function renameMapEntries(fields: readonly FieldDescriptor[], nestedTypes: readonly MessageDescriptor[]): void {
  for (const field of fields) {
    if (field.typeName !== field.name.replace(/^./, (initial) => initial.toUpperCase())) continue;
    const entry = nestedTypes.find(({ name, options }) => options?.mapEntry && name === field.typeName);
    if (!entry) continue;
    const pascalCaseName = field.name.replace(/(?:^_*|_+)(.?)/g, (_, letter: string) => letter.toUpperCase());
    entry.name = `${pascalCaseName}Entry`;
    field.typeName = entry.name;
  }
}
