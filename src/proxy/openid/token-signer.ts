import { constants, createHash, generateKeyPairSync, type KeyObject, sign } from 'node:crypto';
import type { JsonObject } from '../../exchange/json-values.js';

type KeyPair = Record<'privateKey' | 'publicKey', KeyObject>;

interface SigningKey {
  readonly privateKey: KeyObject;
  readonly jwk: JsonObject;
}

/** Keyed by a JWK's `crv`, or by its `kty` if it has no curve. */
const KEY_TYPES = new Map<string, { readonly algorithms: RegExp; readonly generateKeyPair: () => KeyPair }>([
  [
    'RSA',
    { algorithms: /^[RP]S(256|384|512)$/, generateKeyPair: () => generateKeyPairSync('rsa', { modulusLength: 2048 }) },
  ],
  ['P-256', { algorithms: /^ES256$/, generateKeyPair: () => generateKeyPairSync('ec', { namedCurve: 'P-256' }) }],
  ['P-384', { algorithms: /^ES384$/, generateKeyPair: () => generateKeyPairSync('ec', { namedCurve: 'P-384' }) }],
  ['P-521', { algorithms: /^ES512$/, generateKeyPair: () => generateKeyPairSync('ec', { namedCurve: 'P-521' }) }],
  ['Ed25519', { algorithms: /^(EdDSA|Ed25519)$/, generateKeyPair: () => generateKeyPairSync('ed25519') }],
]);

const encodeSegment = (values: JsonObject): string => Buffer.from(JSON.stringify(values)).toString('base64url');

/** Returns the name of the hash function for the JWS `algorithm`. EdDSA uses SHA-512. */
export const getHashAlgorithm = (algorithm: string): string => `sha${/^.S(256|384)$/.exec(algorithm)?.[1] ?? 512}`;

/**
 * Signs JWTs with keys that last for the life of the process. It does not use jose, because body rewriting is
 * synchronous.
 */
export class TokenSigner {
  readonly #keys = new Map<string, SigningKey>();

  getPublicJwk(keyType: string): JsonObject | undefined {
    return this.#getOrCreateKey(keyType)?.jwk;
  }

  /**
   * Returns the signed JWT, or `undefined` if `header.alg` is not a supported asymmetric algorithm.
   *
   * @param claims the base64url-encoded payload
   */
  sign(header: JsonObject, claims: string): string | undefined {
    const algorithm = String(header.alg);
    const [keyType = ''] = [...KEY_TYPES].find(([, { algorithms }]) => algorithms.test(algorithm)) ?? [];
    const { privateKey: key, jwk } = this.#getOrCreateKey(keyType) ?? {};
    if (!key || !jwk) return undefined;
    const signingInput = `${encodeSegment({ alg: algorithm, typ: header.typ, kid: jwk.kid })}.${claims}`;
    const signature = sign(keyType === 'Ed25519' ? null : getHashAlgorithm(algorithm), Buffer.from(signingInput), {
      key,
      dsaEncoding: 'ieee-p1363',
      ...(algorithm.startsWith('PS') && {
        padding: constants.RSA_PKCS1_PSS_PADDING,
        saltLength: constants.RSA_PSS_SALTLEN_DIGEST,
      }),
    });
    return `${signingInput}.${signature.toString('base64url')}`;
  }

  #getOrCreateKey(keyType: string): SigningKey | undefined {
    const existingKey = this.#keys.get(keyType);
    if (existingKey) return existingKey;
    const keyPair = KEY_TYPES.get(keyType)?.generateKeyPair();
    if (!keyPair) return undefined;
    const jwk = keyPair.publicKey.export({ format: 'jwk' });
    // The id is derived from the key, so a client that has cached an earlier run's key set fetches it again.
    const kid = `wsrec-${createHash('sha256').update(JSON.stringify(jwk)).digest('hex').slice(0, 16)}`;
    const key = { privateKey: keyPair.privateKey, jwk: { ...jwk, use: 'sig', kid } };
    this.#keys.set(keyType, key);
    return key;
  }
}
