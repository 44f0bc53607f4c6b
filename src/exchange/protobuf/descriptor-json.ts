/** The subset of `FileDescriptorProto` that wsrec reads, with the field names of the protobuf JSON mapping. */
export interface FileDescriptor extends EnumScope {
  name?: string;
  package?: string;
  syntax?: string;
  dependency?: string[];
  messageType?: MessageDescriptor[];
  extension?: unknown[];
  service?: { name: string; method?: MethodDescriptor[] }[];
}

interface MethodDescriptor {
  name: string;
  inputType: string;
  outputType: string;
  clientStreaming?: boolean;
  serverStreaming?: boolean;
}

export interface EnumScope {
  enumType?: { name: string; value?: { name: string; number?: number }[] }[];
}

export interface MessageDescriptor extends EnumScope {
  name: string;
  field?: FieldDescriptor[];
  nestedType?: MessageDescriptor[];
  oneofDecl?: { name: string }[];
  extensionRange?: unknown[];
  reservedRange?: unknown[];
  options?: { mapEntry?: boolean };
}

export interface FieldDescriptor {
  name: string;
  number: number;
  label?: string;
  type?: string;
  typeName?: string;
  jsonName?: string;
  extendee?: string;
  defaultValue?: string;
  oneofIndex?: number;
  /** Without `oneofIndex`, this marks a proto2 field in a file that protobufjs labels as proto3. */
  proto3Optional?: boolean;
  options?: { packed?: boolean };
}
