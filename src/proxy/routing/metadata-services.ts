import type { Environment } from '../../input/environment.js';
import { hasPathPrefix } from '../upstream/destinations.js';

/** Most clouds use a link-local address (RFC 3927), which may also be written as an IPv4-mapped IPv6 address. */
const LINK_LOCAL_PATTERN = /^(?:169\.254\.\d+\.\d+|\[::ffff:a9fe:[\da-f]+\])$/;
const METADATA_HOSTS = new Set([
  // AWS: EC2, and EKS Pod Identity
  'instance-data',
  'instance-data.ec2.internal',
  '[fd00:ec2::254]',
  '[fd00:ec2::23]',
  // Google
  'metadata',
  'metadata.goog',
  'metadata.google.internal',
  '[fd20:ce::254]',
  // Azure's WireServer, Alibaba, Oracle, IBM and Tencent
  '168.63.129.16',
  '100.100.100.200',
  '[fd00:c1::a9fe:a9fe]',
  'api.metadata.cloud.ibm.com',
  'metadata.tencentyun.com',
]);

/** The environment variables that point SDKs at another metadata endpoint, and the paths that SDKs request under it. */
const PATHS_BY_ENDPOINT_VARIABLE: Readonly<Record<string, readonly string[]>> = {
  AWS_EC2_METADATA_SERVICE_ENDPOINT: ['/latest'],
  AWS_CONTAINER_CREDENTIALS_FULL_URI: [''],
  GCE_METADATA_HOST: ['/computeMetadata'],
  GCE_METADATA_IP: ['/computeMetadata'],
  AZURE_POD_IDENTITY_AUTHORITY_HOST: ['/metadata'],
  IDENTITY_ENDPOINT: [''],
  MSI_ENDPOINT: [''],
};

/** Recognizes requests to cloud metadata services, which are never recorded because they issue real credentials. */
export class MetadataServices {
  readonly #configuredEndpoints: readonly { readonly origin: string; readonly path: string }[];

  constructor(environment: Environment) {
    this.#configuredEndpoints = Object.entries(PATHS_BY_ENDPOINT_VARIABLE).flatMap(([name, paths]) => {
      const value = environment[name] ?? '';
      const url = value.includes('://') ? value : `http://${value}`;
      if (!URL.canParse(url)) return [];
      const { origin, pathname } = new URL(url);
      return paths.map((path) => ({ origin, path: pathname.replace(/\/+$/, '') + path }));
    });
  }

  /** @param target the request target as the service would receive it */
  matches(serviceUrl: URL, target: string): boolean {
    const host = serviceUrl.hostname.replace(/\.$/, '');
    return (
      METADATA_HOSTS.has(host) ||
      LINK_LOCAL_PATTERN.test(host) ||
      this.#configuredEndpoints.some(({ origin, path }) => origin === serviceUrl.origin && hasPathPrefix(target, path))
    );
  }
}
