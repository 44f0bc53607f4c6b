import { appendToGroup } from '../../exchange/group-by.js';
import { SERVICE_KINDS, type ServiceInfo } from '../../stubs/public-types.js';
import type { Stub } from '../../stubs/stub.js';
import type { StubSet } from '../../stubs/loading/stub-set.js';
import type { ServiceComponents } from '../components.js';

/** Lists the upstreams, the services that have a schema, and the routes of the remaining stubs. */
export function listServices(
  { upstreams, grpcMethods }: ServiceComponents,
  { schemas }: StubSet,
  stubs: readonly Stub[],
): ServiceInfo[] {
  const upstreamServices = upstreams.destinations.map(({ name, address, prefix }): ServiceInfo => ({
    kind: 'upstream',
    name: name ? `${name}=${address}` : address,
    path: prefix || '/',
    operations: [],
  }));
  const listStubRoutes = (kind: 'http' | 'websocket'): ServiceInfo[] => {
    const stubsOfKind = stubs.filter(({ script }) => (script ? 'websocket' : 'http') === kind);
    const operations = stubsOfKind.flatMap(({ when }) =>
      (when.getLiterals('path') ?? [])
        .filter((path) => !grpcMethods.has(path))
        .map((path) => [when.getLiterals('method')?.join('|'), path].filter(Boolean).join(' ')),
    );
    return operations.length > 0 ? [{ kind, name: 'stubs', operations: [...new Set(operations)] }] : [];
  };
  return [
    ...upstreamServices,
    ...schemas.map(({ info }) => info),
    ...listGrpcServices(grpcMethods.keys()),
    ...listStubRoutes('http'),
    ...listStubRoutes('websocket'),
  ].sort((a, b) => SERVICE_KINDS.indexOf(a.kind) - SERVICE_KINDS.indexOf(b.kind));
}

/** @param methodPaths paths of the form `/package.Service/Method` */
function listGrpcServices(methodPaths: Iterable<string>): ServiceInfo[] {
  const methodsByService = new Map<string, string[]>();
  for (const path of methodPaths) {
    const [, service = '', method = ''] = path.split('/');
    appendToGroup(methodsByService, service, method);
  }
  return [...methodsByService].map(([name, operations]) => ({ kind: 'grpc', name, operations }));
}
