import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { decodeTextFile } from '../exchange/encoding/charset.js';
import { getErrorCode, getErrorMessage, UsageError } from '../exchange/errors.js';
import type { DialOptions } from '../proxy/upstream/dialer.js';
import type { Environment } from '../input/environment.js';
import type { Config } from './schema.js';
import { parseBaseUrl } from '../input/value-parsers.js';

/** Loads and validates the TLS files and proxy settings for upstream connections. */
export function resolveDialOptions(config: Config, environment: Environment): Omit<DialOptions, 'timeout'> {
  const { upstreamCa, upstreamCert, upstreamKey = upstreamCert, upstreamProxy, insecure = false } = config;
  if (upstreamKey && !upstreamCert) throw new UsageError('--upstream-key needs --upstream-cert too.');
  const cert = readPem('--upstream-cert', upstreamCert, 'a certificate', (text) => new X509Certificate(text));
  const key = readPem('--upstream-key', upstreamKey, 'a key without a passphrase', createPrivateKey);
  if (cert && key && !new X509Certificate(cert).checkPrivateKey(createPrivateKey(key))) {
    throw new UsageError(
      `--upstream-key: the key in ${upstreamKey ?? ''} is not that of the certificate in ${upstreamCert ?? ''}.`,
    );
  }
  const ca = readPem('--upstream-ca', upstreamCa, 'a certificate', (text) => new X509Certificate(text));
  return {
    upstreamTls: { ca, cert, key, insecure },
    proxies: upstreamProxy
      ? { http: upstreamProxy, https: upstreamProxy, bypass: [], forLoopback: true }
      : readProxyVariables(environment),
  };
}

function readPem(
  flag: string,
  file: string | undefined,
  description: string,
  validate: (text: string) => unknown,
): string | undefined {
  if (file === undefined) return undefined;
  try {
    const text = decodeTextFile(readFileSync(file));
    validate(text);
    return text;
  } catch (error) {
    // File system errors have codes such as ENOENT; those of OpenSSL start with ERR_.
    const isUnreadable = /^E[A-Z]+$/.test(getErrorCode(error));
    const reason = isUnreadable ? getErrorMessage(error) : `${file} doesn't hold ${description} in PEM`;
    throw new UsageError(`${flag}: ${reason}.`);
  }
}

function readProxyVariables(environment: Environment): DialOptions['proxies'] {
  const getVariable = (name: string): string => environment[name] ?? environment[name.toUpperCase()] ?? '';
  const parseProxyUrl = (name: string): URL | undefined => {
    const text = getVariable(name);
    try {
      return text ? parseBaseUrl(text.includes('://') ? text : `http://${text}`) : undefined;
    } catch (error) {
      throw new UsageError(`${name.toUpperCase()}: ${getErrorMessage(error)}`);
    }
  };
  return {
    http: parseProxyUrl('http_proxy'),
    https: parseProxyUrl('https_proxy'),
    bypass: getVariable('no_proxy').split(/[\s,]+/),
    forLoopback: false,
  };
}
