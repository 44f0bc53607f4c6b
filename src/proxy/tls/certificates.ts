import { generateKeyPair, randomBytes, sign } from 'node:crypto';
import { isIP } from 'node:net';
import { promisify } from 'node:util';
import forge from 'node-forge';

const DAY_MS = 86_400_000;
const AUTHORITY_VALIDITY_DAYS = 3650;
/** Apple platforms reject a server certificate that is valid for much more than a year. */
const LEAF_VALIDITY_DAYS = 365;
// GeneralName tags for subjectAltName.
const SAN_DNS_NAME = 2;
const SAN_IP_ADDRESS = 7;

/** PEM-encoded. All leaf certificates share `leafKey`, because key generation costs far more than signing. */
export interface AuthorityKeys {
  readonly certificate: string;
  readonly key: string;
  readonly leafKey: string;
}

export async function generateAuthorityKeys(): Promise<AuthorityKeys> {
  const generateKey = async (): Promise<string> => {
    const { privateKey } = await promisify(generateKeyPair)('rsa', { modulusLength: 2048 });
    return privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
  };
  const [key, leafKey] = await Promise.all([generateKey(), generateKey()]);
  const certificate = createUnsignedCertificate(
    key,
    `wsrec local CA ${randomBytes(4).toString('hex')}`,
    AUTHORITY_VALIDITY_DAYS,
  );
  certificate.setIssuer(certificate.subject.attributes);
  // Strict clients require basicConstraints and keyUsage to be critical, and key identifiers on the CA and the leaf.
  certificate.setExtensions([
    { name: 'basicConstraints', critical: true, cA: true, pathLenConstraint: 0 },
    { name: 'keyUsage', critical: true, keyCertSign: true, cRLSign: true },
    { name: 'subjectKeyIdentifier' },
  ]);
  return { certificate: signCertificate(certificate, key), key, leafKey };
}

export function issueLeafCertificate(keys: AuthorityKeys, host: string): string {
  const authority = forge.pki.certificateFromPem(keys.certificate);
  const certificate = createUnsignedCertificate(keys.leafKey, host.slice(0, 64), LEAF_VALIDITY_DAYS);
  certificate.setIssuer(authority.subject.attributes);
  certificate.setExtensions([
    { name: 'basicConstraints', critical: true, cA: false },
    { name: 'keyUsage', critical: true, digitalSignature: true, keyEncipherment: true },
    { name: 'extKeyUsage', serverAuth: true },
    {
      name: 'subjectAltName',
      altNames: [isIP(host) ? { type: SAN_IP_ADDRESS, ip: host } : { type: SAN_DNS_NAME, value: host }],
    },
    { name: 'subjectKeyIdentifier' },
    { name: 'authorityKeyIdentifier', keyIdentifier: authority.generateSubjectKeyIdentifier().getBytes() },
  ]);
  return signCertificate(certificate, keys.key);
}

function createUnsignedCertificate(key: string, commonName: string, validityDays: number): forge.pki.Certificate {
  const certificate = forge.pki.createCertificate();
  const { n, e } = forge.pki.privateKeyFromPem(key);
  certificate.publicKey = forge.pki.setRsaPublicKey(n, e);
  // The leading 4 makes the serial number positive and without a leading zero, as DER requires.
  certificate.serialNumber = `4${randomBytes(16).toString('hex').slice(1)}`;
  certificate.validity.notBefore = new Date(Date.now() - DAY_MS);
  certificate.validity.notAfter = new Date(Date.now() + validityDays * DAY_MS);
  // A hostname may contain characters that PrintableString, the default, cannot. forge's type for `valueTagClass` is
  // wrong.
  const utf8Tag: object = { valueTagClass: forge.asn1.Type.UTF8 };
  certificate.setSubject([
    { name: 'commonName', value: commonName, ...utf8Tag },
    { name: 'organizationName', value: 'wsrec' },
  ]);
  return certificate;
}

/** Signs with `node:crypto`, which is fifteen times as fast as forge's RSA, and returns the certificate as PEM. */
function signCertificate(certificate: forge.pki.Certificate, key: string): string {
  const signer = {
    sign(): string {
      const tbsBytes = Buffer.from(forge.asn1.toDer(certificate.tbsCertificate).getBytes(), 'latin1');
      return sign('sha256', tbsBytes, key).toString('latin1');
    },
  };
  certificate.sign(signer as unknown as forge.pki.rsa.PrivateKey, forge.md.sha256.create());
  return forge.pki.certificateToPem(certificate).replaceAll('\r', '');
}
