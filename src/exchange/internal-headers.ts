/**
 * Headers that the proxy adds for facts that a request does not contain. They are recorded, but never sent upstream.
 */
export const INTERNAL_HEADERS = {
  /** The address at which the client reached wsrec, if the request contains it or it was passed to the upstream. */
  address: 'x-wsrec-address',
  /** The addresses of wsrec's other ports that the request contains, as `NAME=URL` with spaces between. */
  otherAddresses: 'x-wsrec-other-addresses',
  /** The connection is authenticated. The header's name makes matching treat it as credentials. */
  admitted: 'x-wsrec-authorization',
  /** The request's credentials only ask for a challenge, as an NTLM negotiate message does. */
  handshake: 'x-wsrec-handshake',
  /** The PKCE verifier does not match the challenge of its login. */
  wrongVerifier: 'x-wsrec-wrong-verifier',
} as const;
