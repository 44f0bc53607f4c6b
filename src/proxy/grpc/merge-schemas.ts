import type { FieldDescriptor, FileDescriptor, MessageDescriptor } from '../../exchange/protobuf/descriptor-json.js';
import {
  forEachMessage,
  indexFilesByType,
  normalizeDescriptors,
} from '../../exchange/protobuf/normalize-descriptors.js';
import { addImports } from './imports.js';

const DECLARATION_KINDS = ['messageType', 'enumType', 'service'] as const;

/** Whether protobufjs generated the file: it writes one for each package, named after it and without imports. */
const isPackageFile = ({ name, package: scope = 'root', dependency = [] }: FileDescriptor): boolean =>
  name === `${scope.replaceAll('.', '_')}.proto` && dependency.length === 0;

/**
 * Merges `schemas` into one set of files that a strict reflection client, such as grpcurl, accepts.
 *
 * @param schemas self-contained sets of files; if two declare the same name, the first takes precedence
 */
export function mergeSchemas(schemas: readonly (readonly FileDescriptor[])[]): FileDescriptor[] {
  const filesByName = new Map<string | undefined, FileDescriptor>();
  for (const file of schemas.flatMap(normalizeDescriptors)) {
    const existingFile = filesByName.get(file.name);
    if (!existingFile) filesByName.set(file.name, file);
    else if (isPackageFile(existingFile)) mergeDeclarations(existingFile, file);
  }
  const files = [...filesByName.values()];
  const packageFiles = files.filter(isPackageFile);
  const protocFiles = files.filter((file) => !packageFiles.includes(file));
  // Types that a file from protoc declares, such as `Timestamp`, must not be declared a second time.
  const protocTypes = indexFilesByType(protocFiles);
  for (const file of packageFiles) {
    const isUndeclared = ({ name }: { name: string }): boolean =>
      !protocTypes.has(file.package ? `${file.package}.${name}` : name);
    file.messageType = file.messageType?.filter(isUndeclared);
    file.enumType = file.enumType?.filter(isUndeclared);
    normalizeFile(file);
  }
  return [...protocFiles, ...addImports(packageFiles, protocFiles)];
}

function mergeDeclarations(target: FileDescriptor, source: FileDescriptor): void {
  for (const kind of DECLARATION_KINDS) {
    const existingDeclarations: readonly { name: string }[] = target[kind] ?? [];
    const newDeclarations = (source[kind] ?? []).filter(
      ({ name }) => !existingDeclarations.some((declaration) => declaration.name === name),
    );
    Object.assign(target, { [kind]: [...existingDeclarations, ...newDeclarations] });
  }
}

/**
 * Excludes extensions, which protobufjs lists as a field both where they are declared and, by full name, in the
 * extended message.
 */
const isRegularField = ({ name, extendee }: FieldDescriptor): boolean => !extendee && !name.includes('.');

const requiresProto2 = ({ defaultValue, type, proto3Optional, oneofIndex }: FieldDescriptor): boolean =>
  defaultValue !== undefined || type === 'TYPE_GROUP' || (!!proto3Optional && oneofIndex === undefined);

/**
 * Corrects a file from protobufjs in place. protobufjs labels every file proto3, and emits invalid extensions and
 * ranges. Those are removed, since a call does not need them.
 */
function normalizeFile(file: FileDescriptor): void {
  const messages: MessageDescriptor[] = [];
  forEachMessage(file, (message) => messages.push(message));
  const fields = messages.flatMap(({ field = [] }) => field.filter(isRegularField));
  const enums = [file, ...messages].flatMap(({ enumType = [] }) => enumType);
  const hasNonZeroFirstEnumValue = enums.some(({ value }) => value?.[0]?.number);
  if (fields.some(requiresProto2) || hasNonZeroFirstEnumValue) file.syntax = 'proto2';
  delete file.extension;
  for (const message of messages) {
    message.field = message.field?.filter(isRegularField);
    delete message.extensionRange;
    delete message.reservedRange;
    if (file.syntax === 'proto3') markProto3Optional(message);
    else for (const field of message.field ?? []) delete field.proto3Optional;
  }
}

/**
 * Sets `proto3Optional` on each `optional` field, and moves its synthetic oneof after the real ones, as protobuf
 * requires.
 */
function markProto3Optional(message: MessageDescriptor): void {
  const { field: fields = [], oneofDecl: oneofs = [] } = message;
  const oneofsByField = new Map(fields.map((field) => [field, oneofs[field.oneofIndex ?? -1]]));
  const optionalFields = fields.filter((field) => oneofsByField.get(field)?.name === `_${field.name}`);
  const syntheticOneofs = optionalFields.flatMap((field) => oneofsByField.get(field) ?? []);
  message.oneofDecl = [...oneofs.filter((oneof) => !syntheticOneofs.includes(oneof)), ...syntheticOneofs];
  for (const [field, oneof] of oneofsByField) if (oneof) field.oneofIndex = message.oneofDecl.indexOf(oneof);
  for (const field of optionalFields) field.proto3Optional = true;
}
