import { rootCertificates } from 'node:tls';
import * as grpc from '@grpc/grpc-js';
import type { HeaderList } from '../../exchange/headers.js';
import { decodePercent } from '../../exchange/syntax/form.js';
import type { Dialer } from '../upstream/dialer.js';
import { getPort } from '../hosts.js';
import type { Destination } from '../upstream/destinations.js';

const identity = (bytes: Buffer): Buffer => bytes;

/** Excludes the headers that are specific to one call or connection. */
const METADATA_NAME_PATTERN = /^(?!grpc-|content-|host$|user-agent$)[\w.-]+$/;
const PRINTABLE_ASCII_PATTERN = /^[ -~]*$/;

/** A client for the calls that wsrec itself originates: reflection queries and `wsrec grpc` commands. */
export class GrpcClient {
  /** The status code and details of the last failed call. */
  lastFailure = '';
  readonly #client: grpc.Client;
  readonly #metadata = new grpc.Metadata();

  /** @param headers sent as metadata with every call, if they match `METADATA_NAME_PATTERN` and are printable ASCII */
  constructor(
    private readonly destination: Destination,
    headers: HeaderList,
    dialer: Dialer,
  ) {
    this.#client = createGrpcJsClient(destination.url, dialer);
    for (const [name, value] of headers.withoutHopByHop().entries()) {
      if (METADATA_NAME_PATTERN.test(name) && PRINTABLE_ASCII_PATTERN.test(value))
        this.#metadata.add(name, name.endsWith('-bin') ? Buffer.from(value, 'base64') : value);
    }
  }

  get address(): string {
    return this.destination.address;
  }

  /**
   * Makes a call of any kind as a bidirectional stream, which is identical on the wire. Resolves to `undefined` on
   * success, and otherwise to the status code and details.
   */
  call(
    path: string,
    messages: readonly Buffer[],
    timeoutMs: number,
    onMessage: (bytes: Buffer) => void,
  ): Promise<string | undefined> {
    return new Promise((resolve) => {
      const options = { deadline: Date.now() + timeoutMs };
      const call = this.#client.makeBidiStreamRequest(
        this.destination.basePath + path,
        identity,
        identity,
        this.#metadata,
        options,
      );
      call.on('data', onMessage).on('end', () => resolve(undefined));
      call.on('error', ({ code, details }: grpc.ServiceError) => {
        this.lastFailure = `${grpc.status[code]}: ${details}`;
        resolve(this.lastFailure);
      });
      for (const message of messages) call.write(message);
      call.end();
    });
  }

  close(): void {
    this.#client.close();
  }
}

function createGrpcJsClient(url: URL, dialer: Dialer): grpc.Client {
  const { ca, cert, key, insecure } = dialer.options.upstreamTls;
  const toBuffer = (text?: string): Buffer | null => (text === undefined ? null : Buffer.from(text));
  const credentials =
    url.protocol === 'https:'
      ? grpc.credentials.createSsl(
          toBuffer(ca && [...rootCertificates, ca].join('\n')),
          toBuffer(key),
          toBuffer(cert),
          {
            rejectUnauthorized: !insecure,
          },
        )
      : grpc.credentials.createInsecure();
  const authority = `${url.hostname}:${getPort(url)}`;
  const proxy = dialer.getProxy(url);
  const options = {
    'grpc.enable_http_proxy': 0,
    'grpc.default_authority': authority,
    ...(proxy && { 'grpc.http_connect_target': `dns:${authority}` }),
    ...(proxy?.username && { 'grpc.http_connect_creds': decodePercent(`${proxy.username}:${proxy.password}`) }),
  };
  return new grpc.Client(proxy ? `${proxy.hostname}:${getPort(proxy)}` : authority, credentials, options);
}
