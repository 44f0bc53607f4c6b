import { readFileSync, statSync } from 'node:fs';
import { isIPv4 } from 'node:net';
import type { Settings } from '../config/settings.js';
import { getErrorMessage } from '../exchange/errors.js';
import { FORWARDING_VARIABLE, type ForwardingConfig } from '../preload/forwarding.js';
import type { Service } from '../service.js';
import { formatJavaOptions, readJavaTrustStore, createTrustStore } from './java-options.js';

/** The proxy variables that curl, Python, Go, Node and the gRPC libraries read. */
const PROXY_VARIABLES = ['HTTP_PROXY', 'HTTPS_PROXY', 'http_proxy', 'https_proxy', 'grpc_proxy'];
const TRUST_VARIABLES = [
  'SSL_CERT_FILE',
  'CURL_CA_BUNDLE',
  'REQUESTS_CA_BUNDLE',
  'NODE_EXTRA_CA_CERTS',
  'GRPC_DEFAULT_SSL_ROOTS_FILE_PATH',
  'AWS_CA_BUNDLE',
  'GIT_SSL_CAINFO',
];
/** These are overwritten: their values were meant for another proxy, and would let requests bypass wsrec. */
const BYPASS_VARIABLES = ['NO_PROXY', 'no_proxy', 'no_grpc_proxy'];

const assignVariables = (names: string[], value: string): Record<string, string> =>
  Object.fromEntries(names.map((name) => [name, value]));
const appendToVariable = (name: string, value: string): Record<string, string> => ({
  [name]: `${process.env[name] ?? ''} ${value}`.trim(),
});

/** Returns the environment variables that make clients use wsrec as their proxy and trust its CA. */
export async function createProxyVariables(
  { url, components }: Service,
  { adminToken, direct }: Settings,
): Promise<Record<string, string>> {
  const proxy = adminToken === undefined ? url : url.replace('//', `//wsrec:${encodeURIComponent(adminToken)}@`);
  const authority = await components.loadAuthority();
  const bundle = authority.createBundle(
    readTrustedCertificates((message) => components.pipeline.observer.warn(message)),
  );
  const forwarding: ForwardingConfig = { proxy, direct, ca: authority.certificate };
  return {
    NODE_USE_ENV_PROXY: '1',
    ...assignVariables(PROXY_VARIABLES, proxy),
    ...assignVariables(TRUST_VARIABLES, authority.writeFile('ca-bundle.pem', bundle)),
    ...assignVariables(BYPASS_VARIABLES, toBypassList(direct)),
    [FORWARDING_VARIABLE]: JSON.stringify(forwarding),
    ...appendToVariable(
      'JAVA_TOOL_OPTIONS',
      formatJavaOptions(new URL(url), authority.writeFile('ca-bundle.jks', createTrustStore(bundle))),
    ),
  };
}

/** Reads the CAs that the environment already trusts. Direct and passthrough hosts present their own certificates. */
function readTrustedCertificates(warn: (message: string) => void): string[] {
  const files = new Set(TRUST_VARIABLES.flatMap((name) => process.env[name] ?? []));
  const certificates = [...files]
    .filter((file) => statSync(file, { throwIfNoEntry: false })?.isFile())
    .map((file) => readFileSync(file, 'utf8'));
  try {
    certificates.push(readJavaTrustStore(process.env.JAVA_TOOL_OPTIONS ?? ''));
  } catch (error) {
    warn(getErrorMessage(error));
  }
  return certificates;
}

/**
 * Converts the `--direct` hosts to a `NO_PROXY` value. A client that does not find a direct host there uses wsrec, which
 * forwards the request, so the value only has to be one that no client rejects or applies to another host.
 *
 * - IPv6 addresses are omitted. httpx throws on them, and Ruby splits `::1` at its colons and so exempts `10.0.0.1`.
 * - A name gets a leading dot. Some clients match by suffix, so `db` would also exempt `couchdb`.
 */
function toBypassList(patterns: readonly string[]): string {
  const toEntry = (pattern: string): string => {
    const host = pattern.replace(/:\d+$/, '');
    return isIPv4(host) || host === 'localhost' ? pattern : pattern.replace(/^(\*?\.)?/, '.');
  };
  return patterns
    .filter((pattern) => !pattern.includes('['))
    .map(toEntry)
    .join();
}
