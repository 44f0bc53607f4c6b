import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import type { FileDescriptor } from '../../exchange/protobuf/descriptor-json.js';
import type { Directory } from './directory.js';

// The schema of each recorded gRPC service is saved in a file that is named after the service.

const DESCRIPTOR_DIRECTORY = 'descriptors';
const DESCRIPTOR_EXTENSION = '.descriptors';

export const getDescriptorPath = (service: string): string =>
  `${DESCRIPTOR_DIRECTORY}/${service}${DESCRIPTOR_EXTENSION}`;

/** Parses the end of a request path such as `/prefix/shop.Orders/Get`. `service` is safe to use as a file name. */
export function parseMethodPath(path: string): { methodPath: string; service: string } | undefined {
  const [methodPath, service] = /\/([A-Za-z_][\w.]{0,180})\/\w+$/.exec(path) ?? [];
  return methodPath && service ? { methodPath, service } : undefined;
}

export function listSavedServices({ root }: Directory): string[] {
  const descriptorDirectory = join(root, DESCRIPTOR_DIRECTORY);
  if (!existsSync(descriptorDirectory)) return [];
  return readdirSync(descriptorDirectory)
    .filter((name) => name.endsWith(DESCRIPTOR_EXTENSION))
    .map((name) => name.slice(0, -DESCRIPTOR_EXTENSION.length));
}

/** Throws if the file is missing or is not JSON. The descriptors are not validated. */
export function readDescriptorFile(directory: Directory, service: string): FileDescriptor[] {
  return (JSON.parse(directory.read(getDescriptorPath(service)).text) as { files: FileDescriptor[] }).files;
}

export function writeDescriptorFile(directory: Directory, service: string, files: readonly FileDescriptor[]): void {
  directory.write(getDescriptorPath(service), [`${JSON.stringify({ wsrec: 1, files }, null, 2)}\n`]);
}
