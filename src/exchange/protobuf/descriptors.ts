import type * as Descriptor from 'protobufjs/ext/descriptor/index.js';
import { lazyRequire } from '../caching/lazy.js';
import type { EnumScope, FieldDescriptor, FileDescriptor, MessageDescriptor } from './descriptor-json.js';
import { normalizeDescriptors, toQualifiedName, resolveName } from './normalize-descriptors.js';

const loadDescriptorTypes = lazyRequire<typeof Descriptor>('protobufjs/ext/descriptor/index.js');

export interface MessageType {
  readonly name: string;
  readonly isMapEntry: boolean;
  readonly byNumber: Map<number, FieldType>;
  readonly byName: Map<string, FieldType>;
  /** All message types of the same schema, by full name. */
  readonly registry: ReadonlyMap<string, MessageType>;
}

export interface FieldType {
  /** In lowerCamelCase, as in the protobuf JSON mapping, so that it does not depend on how the schema was loaded. */
  readonly name: string;
  /** The lowerCamelCase name, unless the schema sets `json_name`. */
  readonly jsonName: string;
  readonly number: number;
  /** Whether sending the default value differs from omitting the field. */
  readonly hasPresence: boolean;
  readonly repeated: boolean;
  readonly packed: boolean;
  /** The index of the field's `oneof` group. A proto3 `optional` field has a synthetic group of its own. */
  readonly oneof: number | undefined;
  /** Such as `int64`, `enum` or `message`. */
  readonly kind: string;
  readonly message?: MessageType;
  readonly enumValues?: readonly { name: string; number?: number }[];
}

export interface Method {
  readonly input: MessageType;
  readonly output: MessageType;
  readonly isClientStreaming: boolean;
  readonly isServerStreaming: boolean;
  /** All message types of the same schema, by full name. */
  readonly messages: ReadonlyMap<string, MessageType>;
}

export const toCamelCase = (name: string): string =>
  name.replace(/_+([a-z\d])/gi, (_, letter: string) => letter.toUpperCase());

export function decodeFileDescriptor(bytes: Uint8Array): FileDescriptor {
  const { FileDescriptorProto: type } = loadDescriptorTypes();
  // `sourceCodeInfo` has only comments and source positions, which would bloat the saved schema.
  const { sourceCodeInfo, ...file } = type.toObject(type.decode(bytes), {
    enums: String,
    longs: String,
    bytes: String,
  });
  return file;
}

export function encodeFileDescriptor(file: FileDescriptor): Buffer {
  const { FileDescriptorProto: type } = loadDescriptorTypes();
  return Buffer.from(type.encode(type.fromObject(file)).finish());
}

/** Returns the methods that `files` declare, by request path, such as `/shop.Orders/Get`. */
export function indexMethods(files: readonly FileDescriptor[]): Map<string, Method> {
  return linkDescriptors(normalizeDescriptors(files));
}

/** Like `indexMethods`, but does not normalize `files` first. */
export function linkDescriptors(files: readonly FileDescriptor[]): Map<string, Method> {
  const messages = new Map<string, MessageType>();
  const enums = new Map<string, FieldType['enumValues']>();
  const declarations: { type: MessageType; source: MessageDescriptor; file: FileDescriptor }[] = [];
  const registerTypes = (
    file: FileDescriptor,
    scope: string | undefined,
    { enumType = [] }: EnumScope,
    types: MessageDescriptor[] = [],
  ): void => {
    for (const { name, value = [] } of enumType) enums.set(toQualifiedName(scope, name), value);
    for (const source of types) {
      const type: MessageType = {
        name: toQualifiedName(scope, source.name),
        isMapEntry: !!source.options?.mapEntry,
        byNumber: new Map(),
        byName: new Map(),
        registry: messages,
      };
      messages.set(type.name, type);
      declarations.push({ type, source, file });
      registerTypes(file, type.name, source, source.nestedType);
    }
  };
  for (const file of files) registerTypes(file, file.package, file, file.messageType);

  const resolveType = (name: string, scope?: string): string =>
    resolveName(name, scope, (fullName) => messages.has(fullName) || enums.has(fullName));
  for (const { type, source, file } of declarations) {
    for (const fieldDescriptor of source.field ?? []) {
      const { name, number, label, typeName, jsonName, oneofIndex, options } = fieldDescriptor;
      const fullName = typeName ? resolveType(typeName, type.name) : '';
      const message = messages.get(fullName);
      const enumValues = enums.get(fullName);
      const camelCaseName = toCamelCase(name);
      const field: FieldType = {
        name: type.byName.has(camelCaseName) ? name : camelCaseName,
        jsonName: jsonName ?? camelCaseName,
        number,
        hasPresence: file.syntax !== 'proto3' || !!message || hasDeclaredPresence(fieldDescriptor),
        repeated: label === 'LABEL_REPEATED',
        packed: options?.packed ?? (file.syntax === 'proto3' || file.syntax === 'editions'),
        oneof: oneofIndex,
        kind: getFieldKind(fieldDescriptor, { message, enumValues }),
        message,
        enumValues,
      };
      type.byNumber.set(number, field);
      type.byName.set(field.name, field);
    }
  }

  const methods = new Map<string, Method>();
  for (const file of files) {
    for (const service of file.service ?? []) {
      for (const { name, inputType, outputType, clientStreaming, serverStreaming } of service.method ?? []) {
        const input = messages.get(resolveType(inputType, file.package));
        const output = messages.get(resolveType(outputType, file.package));
        if (!input || !output) continue;
        const path = `/${toQualifiedName(file.package, service.name)}/${name}`;
        const method: Method = {
          input,
          output,
          isClientStreaming: !!clientStreaming,
          isServerStreaming: !!serverStreaming,
          messages,
        };
        methods.set(path, method);
      }
    }
  }
  return methods;
}

const hasDeclaredPresence = ({ proto3Optional, oneofIndex, defaultValue }: FieldDescriptor): boolean =>
  !!proto3Optional || oneofIndex !== undefined || defaultValue !== undefined;

function getFieldKind(
  { type = '' }: FieldDescriptor,
  { message, enumValues }: Pick<FieldType, 'message' | 'enumValues'>,
): string {
  if (type === 'TYPE_GROUP') return 'group';
  if (message) return 'message';
  if (enumValues) return 'enum';
  return type.replace('TYPE_', '').toLowerCase();
}
