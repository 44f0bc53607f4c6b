import { createPrivateKey, randomUUID, X509Certificate } from 'node:crypto';
import { chmodSync, linkSync, mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { createSecureContext, rootCertificates, type SecureContext } from 'node:tls';
import { getErrorCode, getErrorMessage, UsageError } from '../../exchange/errors.js';
import { memoize } from '../../exchange/caching/memoize.js';
import { Directory } from '../../store/files/directory.js';
import { renameFile } from '../../store/files/rename.js';
import { type AuthorityKeys, generateAuthorityKeys, issueLeafCertificate } from './certificates.js';

const OWNER_ONLY_MODE = 0o600;

/** The local certificate authority, which issues the certificates that let wsrec terminate TLS for any host. */
export class CertificateAuthority {
  readonly getSecureContext: (host: string) => SecureContext;

  private constructor(
    private readonly keys: AuthorityKeys,
    private readonly directory: string,
  ) {
    this.getSecureContext = memoize(
      (host) => createSecureContext({ key: keys.leafKey, cert: issueLeafCertificate(keys, host) }),
      20_000,
    );
  }

  /** Loads the CA that belongs to `recordingsDirectory`, and generates one if it is missing or invalid. */
  static async open(recordingsDirectory: string): Promise<CertificateAuthority> {
    try {
      const directory = preparePrivateDirectory(recordingsDirectory);
      const file = join(directory, 'ca-key.json');
      let keys = readKeys(file);
      if (!keys) {
        // Read again before deleting: another process may have just written a valid file.
        if (statSync(file, { throwIfNoEntry: false }) && !readKeys(file)) rmSync(file, { force: true });
        writeFileIfAbsent(file, JSON.stringify(await generateAuthorityKeys()));
        keys = readKeys(file);
      }
      if (!keys) throw new Error(`${file} can't be read`);
      return new CertificateAuthority(keys, directory);
    } catch (error) {
      throw new UsageError(
        `Can't store the CA's key: ${getErrorMessage(error)}. Make ${recordingsDirectory} or your home directory writable.`,
      );
    }
  }

  get certificate(): string {
    return this.keys.certificate;
  }

  /** Writes the CA certificate to `ca.pem` and returns its path. */
  writeCertificateFile(): string {
    return this.writeFile('ca.pem', this.certificate);
  }

  /**
   * Returns the CA certificate, `extraCertificates` and Node's roots as PEM, for clients whose CA file replaces their
   * trust store.
   */
  createBundle(extraCertificates: readonly string[]): string {
    return [this.certificate, ...extraCertificates, ...rootCertificates, ''].join('\n');
  }

  /** Atomically writes `content` to `name` in the CA's directory, and returns the path. */
  writeFile(name: string, content: string | Buffer): string {
    const temporaryPath = join(this.directory, `${randomUUID()}.tmp`);
    writeFileSync(temporaryPath, content);
    renameFile(temporaryPath, join(this.directory, name));
    return join(this.directory, name);
  }
}

/**
 * Returns the git-ignored metadata directory in `recordingsDirectory`, or a directory in the user's cache if that is
 * read-only.
 */
function preparePrivateDirectory(recordingsDirectory: string): string {
  try {
    return new Directory(recordingsDirectory).ensureMetadataDirectory();
  } catch {
    const directory = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'wsrec');
    mkdirSync(directory, { recursive: true, mode: 0o700 });
    return directory;
  }
}

/** Returns `undefined` if `file` is missing, corrupt or expired. Throws on a permission error. */
function readKeys(file: string): AuthorityKeys | undefined {
  try {
    const keys = JSON.parse(readFileSync(file, 'utf8')) as AuthorityKeys;
    const certificate = new X509Certificate(keys.certificate);
    // Throws if the leaf key is corrupt.
    createPrivateKey(keys.leafKey);
    const isExpired = Date.parse(certificate.validTo) < Date.now();
    if (isExpired || !certificate.checkPrivateKey(createPrivateKey(keys.key))) return undefined;
    chmodSync(file, OWNER_ONLY_MODE);
    return keys;
  } catch (error) {
    if (getErrorCode(error) === 'EACCES' || getErrorCode(error) === 'EPERM') throw error;
    return undefined;
  }
}

/** If two processes generate a CA concurrently, the first to link `file` wins and both read its keys. */
function writeFileIfAbsent(file: string, text: string): void {
  const temporaryPath = `${file}.${randomUUID()}.tmp`;
  writeFileSync(temporaryPath, text, { mode: OWNER_ONLY_MODE, flag: 'wx' });
  try {
    linkSync(temporaryPath, file);
  } catch (error) {
    if (getErrorCode(error) !== 'EEXIST') renameFile(temporaryPath, file);
  } finally {
    rmSync(temporaryPath, { force: true });
  }
}
