/** The OAuth metadata suffixes, which are inserted between an identifier's host and path (RFC 8414, 3.1; RFC 9728, 3.1). */
const WELL_KNOWN_PATH =
  /^\/\.well-known\/(?:oauth-protected-resource|oauth-authorization-server|openid-configuration)(?![^/?])/;

export interface WellKnownTarget {
  /** `''` if the target is not that of a metadata document. */
  readonly wellKnownPath: string;
  /** The rest of the target: the path and query of the resource or issuer that the document describes. */
  readonly identifierTarget: string;
}

export function splitWellKnownTarget(target: string): WellKnownTarget {
  const wellKnownPath = (target.startsWith('/.') && WELL_KNOWN_PATH.exec(target)?.[0]) || '';
  return { wellKnownPath, identifierTarget: target.slice(wellKnownPath.length) };
}
