import type { HeaderList } from '../../exchange/headers.js';
import { decodePercent } from '../../exchange/syntax/form.js';
import { splitWellKnownTarget } from '../../exchange/routing/well-known.js';
import { BAGGAGE_HEADER, findBaggageCassette } from './baggage.js';

export const ADMIN_PREFIX = '/__wsrec';
export const CASSETTE_HEADER = 'x-wsrec-cassette';
/** Carries a name that the user did not choose. Every other way to name a cassette takes precedence. */
export const AUTO_CASSETTE_HEADER = 'x-wsrec-auto-cassette';
/** Carries a test's name to a Node server of the wrapped command, and from there or from a child process to wsrec. */
export const CONTEXT_HEADER = 'x-wsrec-context';

const CASSETTE_PATH_PATTERN = /^\/__wsrec\/c\/([^/?]+)/;

/** A request's cassette, separated from the target that is meant for the service. */
export interface CassetteAddress {
  /** The request target without `mountPath`. */
  readonly target: string;
  readonly cassette: string;
  /** Whether `cassette` is a test's automatic name. */
  readonly isAutomatic: boolean;
  /** The `/__wsrec/c/NAME` prefix of the client's path, or `''` if it has none. */
  readonly mountPath: string;
}

/** The cassette for requests that specify none. */
export class DefaultCassette {
  /** The name set through the admin API, which takes precedence over `--cassette`. */
  overrideName: string | undefined;
  /** The running test's automatic name, for clients that cannot be given a header. */
  automaticName: string | undefined;

  constructor(private readonly configuredName: string) {}

  get name(): string {
    return this.overrideName ?? this.configuredName;
  }

  /** Returns the default for one request. The dashboard (a browser on the admin API) ignores the per-test names. */
  resolve(target: string, headers: HeaderList): Pick<CassetteAddress, 'cassette' | 'isAutomatic'> {
    const isDashboard = target.startsWith(`${ADMIN_PREFIX}/`) && headers.has('sec-fetch-site');
    const cassette = isDashboard ? this.configuredName : this.name;
    const automaticName =
      cassette || isDashboard
        ? undefined
        : (readPropagatedName(headers) ?? readName(headers, AUTO_CASSETTE_HEADER) ?? this.automaticName);
    return { cassette: automaticName ?? cassette, isAutomatic: automaticName !== undefined };
  }
}

/**
 * Resolves a request's cassette from the cassette header, else from the path of `target`, else from `defaultCassette`.
 */
export function parseCassetteAddress(
  target: string,
  headers: HeaderList,
  defaultCassette: DefaultCassette,
): CassetteAddress {
  const { target: remainingTarget, mountPath, pathCassette } = splitMountPath(target);
  const headerCassette = headers.get(CASSETTE_HEADER);
  const encodedCassette = headerCassette ? escapeNonAsciiBytes(headerCassette) : pathCassette;
  const { cassette, isAutomatic } =
    encodedCassette === undefined
      ? defaultCassette.resolve(target, headers)
      : { cassette: decodePercent(encodedCassette), isAutomatic: false };
  return {
    target: mountPath && !remainingTarget.startsWith('/') ? `/${remainingTarget}` : remainingTarget,
    cassette,
    isAutomatic,
    mountPath,
  };
}

/** Returns the name that a server or a child process has passed on from its test. */
export const readPropagatedName = (headers: HeaderList): string | undefined =>
  readName(headers, CONTEXT_HEADER) ?? findBaggageCassette(headers.get(BAGGAGE_HEADER));

function readName(headers: HeaderList, header: string): string | undefined {
  const encodedName = headers.get(header);
  return encodedName ? decodeCassetteHeader(encodedName) : undefined;
}

export const decodeCassetteHeader = (headerValue: string): string => decodePercent(escapeNonAsciiBytes(headerValue));

/** Removes `/__wsrec/c/NAME` from `target`. In the URL of an OAuth metadata document, it follows the well-known path. */
export function splitMountPath(target: string): {
  target: string;
  mountPath: string;
  pathCassette: string | undefined;
} {
  const { wellKnownPath, identifierTarget } = splitWellKnownTarget(target);
  const [mountPath = '', pathCassette] =
    (identifierTarget.startsWith(ADMIN_PREFIX) && CASSETTE_PATH_PATTERN.exec(identifierTarget)) || [];
  return { target: wellKnownPath + identifierTarget.slice(mountPath.length), mountPath, pathCassette };
}

/** Clients send a non-ASCII name as UTF-8, as Latin-1 or percent-encoded. This converts all three to the last form. */
const escapeNonAsciiBytes = (headerValue: string): string =>
  headerValue.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`);
