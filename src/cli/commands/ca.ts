import type { DirectoryCommand } from '../directory-command.js';

export const caCommand: DirectoryCommand<{ path?: true }> = {
  usage: 'ca',
  summary: 'print the certificate that clients must trust to reach HTTPS through wsrec',
  flags: { '--path': 'print the path of a file that holds it' },
  examples: [
    'wsrec ca > wsrec-ca.pem',
    'curl --cacert "$(wsrec ca --path)" --proxy http://127.0.0.1:8080 https://api.example.com',
  ],
  async run({ settings: { dir }, options }) {
    const { CertificateAuthority } = await import('../../proxy/tls/authority.js');
    const authority = await CertificateAuthority.open(dir);
    const data = { certificate: authority.certificate, path: authority.writeCertificateFile() };
    return { data, lines: [options.path ? data.path : data.certificate.trimEnd()] };
  },
};
