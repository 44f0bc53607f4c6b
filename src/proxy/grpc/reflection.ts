import { EventEmitter } from 'node:events';
import type * as grpc from '@grpc/grpc-js';
import { ReflectionService } from '@grpc/reflection';
import { decodeFileDescriptor, encodeFileDescriptor } from '../../exchange/protobuf/descriptors.js';
import type { FileDescriptor } from '../../exchange/protobuf/descriptor-json.js';
import type { GrpcClient } from './grpc-client.js';
import { mergeSchemas } from './merge-schemas.js';

type ReflectionRequest = { fileContainingSymbol: string } | { fileByFilename: string } | { listServices: string };
interface ReflectionResponse {
  errorResponse?: object | null;
  fileDescriptorResponse?: { fileDescriptorProto: Buffer[] } | null;
  listServicesResponse?: { service: { name: string }[] } | null;
}

/** One version of the reflection service (v1 or v1alpha), as @grpc/reflection registers it with a server. */
interface ReflectionVersion {
  readonly method: grpc.MethodDefinition<ReflectionRequest, ReflectionResponse>;
  readonly serve: (stream: EventEmitter) => void;
}

const REFLECTION_TIMEOUT_MS = 5000;
const MAX_FILES = 1000;

function createReflectionVersions(files: readonly FileDescriptor[]): ReflectionVersion[] {
  const versions: ReflectionVersion[] = [];
  const all = { format: '', type: {}, fileDescriptorProtos: files.map(encodeFileDescriptor) };
  new ReflectionService({ all } as unknown as ConstructorParameters<typeof ReflectionService>[0]).addToServer({
    addService({ ServerReflectionInfo: method }, { ServerReflectionInfo: serve }) {
      versions.push({ method, serve } as unknown as ReflectionVersion);
    },
  });
  return versions;
}

/**
 * Returns a function that maps a serialized reflection request to its serialized response, using `schemas`.
 * It serves both versions, as their messages are identical.
 */
export function createReflectionHandler(schemas: readonly (readonly FileDescriptor[])[]): (request: Buffer) => Buffer {
  const [version] = createReflectionVersions(mergeSchemas(schemas));
  let lastResponse: ReflectionResponse = {};
  const stream = Object.assign(new EventEmitter(), {
    write: (message: ReflectionResponse) => (lastResponse = message),
  });
  version?.serve(stream);
  const dispatchRequest = (request: ReflectionRequest | undefined): ReflectionResponse => {
    stream.emit('data', request);
    return lastResponse;
  };
  return (bytes) => {
    const request = version?.method.requestDeserialize(bytes);
    let response = dispatchRequest(request);
    // @grpc/reflection indexes a symbol that has no package with a leading dot.
    if (request && 'fileContainingSymbol' in request && !response.fileDescriptorResponse) {
      const dottedResponse = dispatchRequest({ ...request, fileContainingSymbol: `.${request.fileContainingSymbol}` });
      const { fileDescriptorResponse } = dottedResponse;
      if (fileDescriptorResponse) response = { ...response, errorResponse: null, fileDescriptorResponse };
    }
    for (const service of response.listServicesResponse?.service ?? []) service.name = service.name.replace(/^\./, '');
    return version?.method.responseSerialize(response) ?? Buffer.alloc(0);
  };
}

async function queryReflection(
  client: GrpcClient,
  { method }: ReflectionVersion,
  request: ReflectionRequest,
): Promise<ReflectionResponse> {
  const responses: Buffer[] = [];
  await client.call(method.path, [method.requestSerialize(request)], REFLECTION_TIMEOUT_MS, (bytes) =>
    responses.push(bytes),
  );
  return responses[0] ? method.responseDeserialize(responses[0]) : {};
}

/** Returns the server's service names, or an empty array if it does not support reflection. */
export async function listServices(client: GrpcClient): Promise<string[]> {
  for (const version of createReflectionVersions([])) {
    const { listServicesResponse: serviceList } = await queryReflection(client, version, { listServices: '*' });
    if (serviceList) return serviceList.service.map(({ name }) => name);
  }
  return [];
}

/**
 * Fetches the file that declares `service` and its transitive imports. Returns an empty array without reflection
 * support.
 */
export async function fetchFileDescriptors(service: string, client: GrpcClient): Promise<FileDescriptor[]> {
  for (const version of createReflectionVersions([])) {
    const files = new Map<string | undefined, FileDescriptor>();
    const requests: ReflectionRequest[] = [{ fileContainingSymbol: service }];
    const requestedFiles = new Set<string>();
    for (const request of requests) {
      if ('fileByFilename' in request && files.has(request.fileByFilename)) continue;
      const { fileDescriptorResponse: descriptors } = await queryReflection(client, version, request);
      for (const file of descriptors?.fileDescriptorProto.map(decodeFileDescriptor) ?? []) {
        files.set(file.name, file);
        for (const name of file.dependency ?? []) {
          if (requestedFiles.has(name)) continue;
          requestedFiles.add(name);
          if (requestedFiles.size < MAX_FILES) requests.push({ fileByFilename: name });
        }
      }
    }
    if (files.size > 0) return [...files.values()];
  }
  return [];
}
