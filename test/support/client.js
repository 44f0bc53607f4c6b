import { once } from 'node:events';
import { request } from 'node:http';
import { connect } from 'node:net';

/**
 * Sends `target`, `headers` and `body` verbatim, and returns the response without decoding it.
 *
 * `json` is a shorthand for a JSON body. `onPart(chunk, chunkCount)` is called for each response chunk, and aborts the
 * request by returning 'abort'.
 */
export async function sendRequest(
  url,
  target,
  { method, headers = {}, json, body = json && JSON.stringify(json), onPart } = {},
) {
  const outgoing = request(url, {
    method: method ?? (body === undefined ? 'GET' : 'POST'),
    headers: json ? { 'content-type': 'application/json', ...headers } : headers,
    agent: false,
    maxHeaderSize: 1 << 20,
  });
  outgoing.path = target;
  outgoing.on('error', () => {}).end(body === undefined ? undefined : Buffer.from(body));
  const [incoming] = await once(outgoing, 'response');
  const parts = [];
  await new Promise((resolve, reject) => {
    incoming.on('end', resolve).on('error', reject);
    incoming.on('data', (part) => {
      parts.push(part);
      if (onPart?.(part, parts.length) !== 'abort') return;
      resolve();
      outgoing.destroy();
    });
  });
  const bytes = Buffer.concat(parts);
  const { statusCode: status, statusMessage, rawHeaders, trailers } = incoming;
  const result = incoming.headers['x-wsrec-result'];
  return {
    status,
    statusMessage,
    headers: incoming.headers,
    rawHeaders,
    trailers,
    result,
    parts,
    bytes,
    text: bytes.toString(),
  };
}

/** Writes `text` to a TCP connection to `port`, and returns all data received until the connection closes. */
export async function sendRaw(port, text) {
  const socket = connect(port, '127.0.0.1').on('error', () => {});
  let responseText = '';
  socket.on('data', (data) => (responseText += data.toString('latin1'))).write(text, 'latin1');
  await new Promise((resolve) => socket.on('close', resolve));
  return responseText;
}

export const createEnvelope = (body, header = '') =>
  `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/">${header && `<s:Header>${header}</s:Header>`}<s:Body>${body}</s:Body></s:Envelope>`;

export const withBody = (type, body, headers) => ({ body, headers: { 'content-type': type, ...headers } });
export const withXml = (body, headers) => withBody('text/xml', body, headers);
export const withForm = (body) => withBody('application/x-www-form-urlencoded', body);
export const withSoap = (body, header) => withXml(createEnvelope(body, header));

/** @param parts an array of `[headerLines, content]` pairs */
export function withMultipart(boundary, parts, type = 'multipart/form-data') {
  const chunks = parts.flatMap(([head, content]) => [`--${boundary}\r\n${head}\r\n\r\n`, content, '\r\n']);
  return withBody(
    `${type}; boundary=${boundary}`,
    Buffer.concat([...chunks, `--${boundary}--\r\n`].map((chunk) => Buffer.from(chunk))),
  );
}

export const formatDisposition = (name, filename) =>
  `Content-Disposition: form-data; name="${name}"${filename ? `; filename="${filename}"` : ''}`;
