import { createHash } from 'node:crypto';
import spawn from 'cross-spawn';
import { getErrorMessage, UsageError } from '../exchange/errors.js';
import { getPort, stripBrackets } from '../proxy/hosts.js';

const PEM_CERTIFICATE_PATTERN = /-----BEGIN CERTIFICATE-----([^-]+)-----END CERTIFICATE-----/g;
/** Java's default password. A trust store contains no secrets. */
const TRUST_STORE_PASSWORD = 'changeit';
const JKS_MAGIC = 0xfeedfeed;
const JKS_VERSION = 2;
const JKS_TRUSTED_CERTIFICATE_TAG = 2;
/** The constant that the JKS format mixes into its integrity digest. */
const JKS_DIGEST_SALT = 'Mighty Aphrodite';

/** Returns the `-D` options to append to `JAVA_TOOL_OPTIONS`. The JVM uses the last value of a repeated property. */
export function formatJavaOptions(proxy: URL, trustStore: string): string {
  const host = stripBrackets(proxy.hostname);
  const port = getPort(proxy);
  const properties = {
    'http.proxyHost': host,
    'http.proxyPort': port,
    'https.proxyHost': host,
    'https.proxyPort': port,
    // Java adds the loopback addresses to any non-empty list, so it stays empty and wsrec forwards `--direct` hosts.
    'http.nonProxyHosts': '',
    'javax.net.ssl.trustStore': trustStore,
    'javax.net.ssl.trustStoreType': 'JKS',
    // A JKS store opens without a password, and the command line may specify another store with a different one.
    'javax.net.ssl.trustStorePassword': '',
  };
  return Object.entries(properties)
    .map(([name, value]) => `-D${name}=${quoteJvmArgument(String(value))}`)
    .join(' ');
}

/** The JVM accepts single and double quotes in `JAVA_TOOL_OPTIONS`, but no escape sequences. */
const quoteJvmArgument = (text: string): string => (/[\s'"]/.test(text) ? `"${text.replaceAll('"', `"'"'"`)}"` : text);

/** Encodes the certificates in `pem` as a JKS trust store. Java cannot read PEM, and `keytool` may not be installed. */
export function createTrustStore(pem: string): Buffer {
  const encodeInteger = (value: number, byteCount: number): Buffer =>
    Buffer.from(value.toString(16).padStart(2 * byteCount, '0'), 'hex');
  const withLengthPrefix = (bytes: Buffer, byteCount: number): Buffer[] => [
    encodeInteger(bytes.length, byteCount),
    bytes,
  ];
  const entries = [...pem.matchAll(PEM_CERTIFICATE_PATTERN)].map(([, base64 = ''], i) => [
    encodeInteger(JKS_TRUSTED_CERTIFICATE_TAG, 4),
    ...withLengthPrefix(Buffer.from(`wsrec-${i}`), 2),
    encodeInteger(Date.now(), 8),
    ...withLengthPrefix(Buffer.from('X.509'), 2),
    ...withLengthPrefix(Buffer.from(base64, 'base64'), 4),
  ]);
  const content = Buffer.concat([
    encodeInteger(JKS_MAGIC, 4),
    encodeInteger(JKS_VERSION, 4),
    encodeInteger(entries.length, 4),
    ...entries.flat(),
  ]);
  const hash = createHash('sha1').update(Buffer.from(TRUST_STORE_PASSWORD, 'utf16le').swap16()).update(JKS_DIGEST_SALT);
  return Buffer.concat([content, hash.update(content).digest()]);
}

/** Exports as PEM the trust store that the JVM `options` specify. Throws a `UsageError` if `keytool` cannot read it. */
export function readJavaTrustStore(options: string): string {
  const args = (options.match(/(?:"[^"]*"|'[^']*'|\S)+/g) ?? []).map((arg) => arg.replace(/(["'])(.*?)\1/g, '$2'));
  const findSslProperty = (name: string): string | undefined => {
    const prefix = `-Djavax.net.ssl.${name}=`;
    return args.findLast((arg) => arg.startsWith(prefix))?.slice(prefix.length);
  };
  const file = findSslProperty('trustStore');
  const password = findSslProperty('trustStorePassword');
  if (!file || file === 'NONE') return '';
  const { JAVA_HOME, JAVA_TOOL_OPTIONS, ...env } = process.env;
  const { status, stdout, error } = spawn.sync(
    JAVA_HOME ? `${JAVA_HOME}/bin/keytool` : 'keytool',
    ['-list', '-rfc', '-keystore', file, ...(password ? ['-storepass:env', 'STORE_PASSWORD'] : [])],
    { encoding: 'utf8', input: '\n', env: { ...env, STORE_PASSWORD: password } },
  );
  if (status === 0) return stdout;
  throw new UsageError(
    `Can't read the trust store ${file}, which JAVA_TOOL_OPTIONS names (${error ? getErrorMessage(error) : stdout.trim()}). Java will trust wsrec and the default CAs, but not that store's.`,
  );
}
