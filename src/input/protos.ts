import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import type { Field } from 'protobufjs';
import { getErrorMessage, UsageError } from '../exchange/errors.js';
import { decodeFileDescriptor, encodeFileDescriptor } from '../exchange/protobuf/descriptors.js';
import type { FieldDescriptor, FileDescriptor } from '../exchange/protobuf/descriptor-json.js';
import { forEachMessage } from '../exchange/protobuf/normalize-descriptors.js';

/** Loads `.proto` files. Imports are resolved in `directories`, then in each file's directory and its ancestors. */
export async function loadProtos(
  paths: readonly string[],
  directories: readonly string[] = [],
): Promise<FileDescriptor[]> {
  if (paths.length === 0) return [];
  const missingPath = paths.find((path) => !existsSync(path));
  if (missingPath) throw new UsageError(`There is no file ${missingPath}. Check --proto, or "protos" in wsrec.yaml.`);
  const files = paths.map((path) => resolve(path));
  try {
    // proto-loader's descriptors omit `json_name` and mark every file as proto3, so they are built from its parse tree.
    const [, { loadProtosWithOptionsSync }] = await Promise.all([
      import('@grpc/proto-loader'),
      import('@grpc/proto-loader/build/src/util.js'),
    ]);
    const root = loadProtosWithOptionsSync(files, {
      keepCase: true,
      includeDirs: [...directories.map((directory) => resolve(directory)), ...files.flatMap(getAncestorDirectories)],
    });
    const descriptorSet = (
      root as unknown as { toDescriptor(syntax: string): { file: FileDescriptor[] } }
    ).toDescriptor('proto3');
    const descriptors = descriptorSet.file.map((file) => decodeFileDescriptor(encodeFileDescriptor(file)));
    for (const file of descriptors) {
      forEachMessage(file, ({ field: fields = [], options }, name) => {
        for (const field of options?.mapEntry ? [] : fields)
          completeFieldDescriptor(field, root.lookupType(`.${name}`).fields[field.name]);
      });
    }
    return descriptors;
  } catch (error) {
    throw new UsageError(`Can't read ${paths.join(', ')}: ${getErrorMessage(error)}`);
  }
}

function getAncestorDirectories(path: string): string[] {
  const parent = dirname(path);
  return parent === path ? [] : [parent, ...getAncestorDirectories(parent)];
}

/** Copies to `descriptor` the `json_name` and the field presence, which protobufjs's `toDescriptor` omits. */
function completeFieldDescriptor(descriptor: FieldDescriptor, field: Field | undefined): void {
  const jsonName: unknown = field?.options?.json_name;
  if (typeof jsonName === 'string') descriptor.jsonName = jsonName;
  const hasExplicitPresence = field?.hasPresence && !field.partOf && descriptor.type !== 'TYPE_MESSAGE';
  if (hasExplicitPresence) descriptor.proto3Optional = true;
}
