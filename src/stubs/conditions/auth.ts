import { createPublicKey, type KeyObject, X509Certificate } from 'node:crypto';
import { BlockList, isIP } from 'node:net';
import type * as Jose from 'jose';
import { isSameSecret } from '../../exchange/hashing/digest.js';
import { getErrorMessage } from '../../exchange/errors.js';
import { lazyRequire } from '../../exchange/caching/lazy.js';
import { toArray } from '../../exchange/json-values.js';
import { throwUsageError, withKeyPath, mapWithKeyPath } from '../../input/validation-error.js';
import type { CompileContext } from '../language/compile-context.js';
import { compileCondition } from './operators.js';
import type { CredentialsSpec } from '../language/stub-schema.js';
import type { IncomingRequest } from '../invocation/incoming-request.js';

// jose is published only as an ES module, so the build bundles it into a separate CommonJS file.
const loadJose = lazyRequire<typeof Jose>('./jose.cjs');

/** The error response with which a real service would reject a request. */
export interface Rejection {
  readonly status: 401 | 403 | 410;
  readonly message: string;
  /** The value of `WWW-Authenticate`. */
  readonly challenge?: string;
}

export type AuthGuard = (incoming: IncomingRequest) => Rejection | undefined | Promise<Rejection | undefined>;

const getCredentials = ({ request }: IncomingRequest, scheme: string): string | undefined =>
  new RegExp(`^${scheme} +(\\S+)$`, 'i').exec(request.headers.get('authorization') ?? '')?.[1];

const MISSING_TOKEN: Rejection = { status: 401, message: 'A bearer token is required.', challenge: 'Bearer' };
const createTokenRejection = (reason: string): Rejection => ({
  status: 401,
  message: `The token is not valid: ${reason}.`,
  challenge: 'Bearer error="invalid_token"',
});

type GuardCompilers = {
  [Kind in keyof Required<CredentialsSpec>]: (
    spec: NonNullable<CredentialsSpec[Kind]>,
    context: CompileContext,
  ) => AuthGuard;
};

/** Guards run in this order, which is the order in which a real service would check them. */
const GUARD_COMPILERS: GuardCompilers = {
  addresses(spec) {
    const allowList = new BlockList();
    for (const range of toArray(spec)) {
      const [, address = '', prefixLength] = /^([^/]*)(?:\/(\d+))?$/.exec(range) ?? [];
      const addressBits = isIP(address) === 4 ? 32 : 128;
      if (!isIP(address) || Number(prefixLength ?? 0) > addressBits)
        throwUsageError(`"${range}" is not an address or a range such as 10.0.0.0/8`);
      allowList.addSubnet(address, Number(prefixLength ?? addressBits), addressBits === 32 ? 'ipv4' : 'ipv6');
    }
    return ({ caller: { address } }) =>
      allowList.check(address, isIP(address) === 4 ? 'ipv4' : 'ipv6')
        ? undefined
        : { status: 403, message: `The address ${address} is not allowed.` };
  },

  clientCertificate({ ca, fingerprints }, { files }) {
    const roots = ca === undefined ? undefined : parseCertificates(files.readText(ca), ca);
    const allowedFingerprints = fingerprints?.map(normalizeFingerprint);
    return ({ caller }) => {
      const chain = caller.getCertificates();
      const [certificate] = chain;
      if (!certificate) return { status: 401, message: 'A client certificate is required.' };
      const isAllowed =
        !allowedFingerprints ||
        [certificate.fingerprint, certificate.fingerprint256].some((fingerprint) =>
          allowedFingerprints.includes(normalizeFingerprint(fingerprint)),
        );
      return isAllowed && (!roots || isTrusted(chain, roots))
        ? undefined
        : { status: 403, message: 'The client certificate is not trusted.' };
    };
  },

  basic(spec, { registerSecret }) {
    const accounts = toArray(spec);
    for (const { password } of accounts) registerSecret('password', password);
    return (incoming) => {
      const credentials = Buffer.from(getCredentials(incoming, 'Basic') ?? '', 'base64').toString();
      if (accounts.some(({ user, password }) => isSameSecret(credentials, `${user}:${password}`))) return undefined;
      const message = credentials
        ? 'The user name or the password is wrong.'
        : 'A user name and a password are required.';
      return { status: 401, message, challenge: 'Basic realm="wsrec"' };
    };
  },

  bearer(spec, { registerSecret }) {
    for (const token of toArray(spec)) registerSecret('token', token);
    return (incoming) => {
      const receivedToken = getCredentials(incoming, 'Bearer');
      if (receivedToken === undefined) return MISSING_TOKEN;
      return toArray(spec).some((token) => isSameSecret(receivedToken, token))
        ? undefined
        : createTokenRejection('it is not known');
    };
  },

  jwt({ issuer, audience, claims = {}, ...keySpec }, context) {
    const getKey = compileKeyResolver(keySpec, context);
    const hasClaims = withKeyPath('claims', () => compileCondition({ includes: claims }, context));
    return async (incoming) => {
      const token = getCredentials(incoming, 'Bearer');
      if (token === undefined) return MISSING_TOKEN;
      try {
        // Without a key, everything but the signature is verified: a token from a replayed login has no valid one.
        const { payload } = getKey
          ? await loadJose().jwtVerify(token, getKey, { issuer, audience })
          : loadJose().UnsecuredJWT.decode(`${UNSECURED_JWT_HEADER}.${token.split('.')[1] ?? ''}.`, {
              issuer,
              audience,
            });
        if (hasClaims([{ value: payload, isLoose: false }])) return undefined;
        return {
          status: 403,
          message: "The token doesn't have the claims that are required.",
          challenge: 'Bearer error="insufficient_scope"',
        };
      } catch (error) {
        return createTokenRejection(getErrorMessage(error));
      }
    };
  },
};

const UNSECURED_JWT_HEADER = Buffer.from('{"alg":"none"}').toString('base64url');

const normalizeFingerprint = (fingerprint: string): string => fingerprint.replaceAll(':', '').toLowerCase();

function parseCertificates(text: string, fileName: string): X509Certificate[] {
  const pems = text.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g);
  if (!pems) throwUsageError(`${fileName} holds no certificate in PEM`);
  return pems.map((pem) => new X509Certificate(pem));
}

/** Uses the first of `secret`, `key` (a PEM file) and `jwks` (a file or a URL) that is set. */
function compileKeyResolver(
  { secret, key, jwks }: { secret?: string; key?: string; jwks?: string },
  { files, registerSecret }: CompileContext,
): Jose.JWTVerifyGetKey | undefined {
  if (secret !== undefined) registerSecret('secret', secret);
  const pem = key && files.readText(key);
  const keySet = jwks && !/^https?:/.test(jwks) && files.readValue(jwks);
  try {
    let staticKey: KeyObject | Buffer | undefined;
    if (secret !== undefined) staticKey = Buffer.from(secret);
    else if (pem) staticKey = createPublicKey(pem);
    if (staticKey) return () => staticKey;
    if (jwks === undefined) return undefined;
    return keySet
      ? loadJose().createLocalJWKSet(keySet as Jose.JSONWebKeySet)
      : loadJose().createRemoteJWKSet(new URL(jwks));
  } catch (error) {
    return throwUsageError(`${key ?? jwks ?? ''} holds no key that can be used: ${getErrorMessage(error)}`);
  }
}

/** Whether `chain` leads to one of `roots`, with every certificate on the way inside its validity period. */
function isTrusted(chain: readonly X509Certificate[], roots: readonly X509Certificate[]): boolean {
  const isIssuedBy = (certificate: X509Certificate, issuer: X509Certificate): boolean =>
    certificate.checkIssued(issuer) && certificate.verify(issuer.publicKey);
  for (const [i, certificate] of chain.entries()) {
    if (Date.now() < Date.parse(certificate.validFrom) || Date.now() > Date.parse(certificate.validTo)) return false;
    if (roots.some((root) => certificate.raw.equals(root.raw) || isIssuedBy(certificate, root))) return true;
    const issuer = chain[i + 1];
    if (!issuer?.ca || !isIssuedBy(certificate, issuer)) return false;
  }
  return false;
}

/** A request must present all credentials of one set. If `spec` lists several sets, any one is sufficient. */
export function compileAuth(spec: CredentialsSpec | CredentialsSpec[], context: CompileContext): AuthGuard {
  const guardSets = mapWithKeyPath(spec, (credentials) => {
    if (Object.keys(credentials).length === 0)
      throwUsageError(`specify one of ${Object.keys(GUARD_COMPILERS).join(', ')}`);
    return (Object.keys(GUARD_COMPILERS) as (keyof GuardCompilers)[]).flatMap(
      (kind) => compileGuard(kind, credentials[kind], context) ?? [],
    );
  });
  return async (incoming) => {
    const rejections: Rejection[] = [];
    for (const guards of guardSets) {
      let rejection: Rejection | undefined;
      for (const guard of guards) rejection ??= await guard(incoming);
      if (!rejection) return undefined;
      rejections.push(rejection);
    }
    return rejections.find(({ status }) => status === 403) ?? rejections[0];
  };
}

function compileGuard<Kind extends keyof GuardCompilers>(
  kind: Kind,
  spec: CredentialsSpec[Kind],
  context: CompileContext,
): AuthGuard | undefined {
  return spec === undefined ? undefined : withKeyPath(kind, () => GUARD_COMPILERS[kind](spec, context));
}

export const requiresClientCertificate = (spec: false | CredentialsSpec | CredentialsSpec[] | undefined): boolean =>
  !!spec && toArray(spec).some(({ clientCertificate }) => clientCertificate);
