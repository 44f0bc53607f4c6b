import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http2';
import { HeaderList } from '../../exchange/headers.js';

/** Node throws if one of these headers has several values, so they are joined into one equivalent value. */
const SINGLE_VALUE_HEADER_PATTERN =
  /^(access-control-|content-|if-|:)|^(age|authorization|date|dnt|etag|expires|from|host|last-modified|location|max-forwards|proxy-authorization|range|referer|retry-after|tk|upgrade-insecure-requests|user-agent|x-content-type-options)$/;

export function toHttp2Headers(headers: HeaderList): OutgoingHttpHeaders {
  const headerObject: OutgoingHttpHeaders = Object.create(null) as OutgoingHttpHeaders;
  for (const name of headers.names) {
    if (name in headerObject || name === 'http2-settings') continue;
    const isRepeated = headers.names.indexOf(name) !== headers.names.lastIndexOf(name);
    headerObject[name] =
      isRepeated && !SINGLE_VALUE_HEADER_PATTERN.test(name) ? headers.getAll(name) : headers.get(name);
  }
  return headerObject;
}

/**
 * Converts Node's HTTP/2 headers to a `HeaderList` without pseudo-headers.
 *
 * @param rawHeaders preferred to `headerObject` if present, because it preserves order and repeated headers
 */
export function fromHttp2Headers(headerObject: IncomingHttpHeaders, rawHeaders?: readonly string[]): HeaderList {
  const allHeaders = rawHeaders
    ? new HeaderList(rawHeaders)
    : HeaderList.from(
        Object.entries(headerObject).flatMap(([name, value = []]) =>
          [value].flat().map((item) => [name, item] as const),
        ),
      );
  const headers = allHeaders.map((name, value) => (name.startsWith(':') ? undefined : value));
  // An HTTP/2 client may send each cookie as a separate header (RFC 9113, 8.2.3).
  return headers.has('cookie') ? headers.with('cookie', headers.getAll('cookie').join('; ')) : headers;
}
