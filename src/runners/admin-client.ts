import { Agent, type IncomingMessage, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { getErrorMessage } from '../exchange/errors.js';
import { ADMIN_PREFIX, CASSETTE_HEADER } from '../proxy/routing/addressing.js';
import { Destinations } from '../preload/destinations.js';

// Captured at load time, before a test can mock `node:http`.
const sendRequest = request;
const agent = new Agent({ keepAlive: true });

/** The body of `POST /finish`. */
export interface TestResult {
  readonly passed: boolean;
  /** Whether unsent writes are acceptable. */
  readonly partial?: boolean;
}

interface Report {
  readonly message?: string | undefined;
}

interface TestReport extends Report {
  readonly misses?: readonly Report[];
}

function assertNoReports(reports: readonly Report[]): void {
  const messages = new Set(reports.flatMap(({ message }) => message ?? []));
  if (messages.size > 0) throw new Error(`wsrec: ${[...messages].join('\n\n')}`);
}

/** A client for the wsrec server that the tests run under, configured from environment variables. */
export class AdminClient {
  readonly url: URL;
  readonly destinations: Destinations;
  readonly #adminToken: string | undefined;

  /** @param isAutomatic whether wsrec named the tests by itself, so that every name from the user takes precedence */
  constructor(
    runner: string,
    public isAutomatic = false,
    environment = process.env,
  ) {
    const { WSREC_URL: url = '' } = environment;
    if (!/^http:/.test(url) || !URL.canParse(url)) {
      const problem = url ? `is "${url}", which is not an http: URL` : 'is not set';
      throw new Error(
        `wsrec/${runner} needs a running wsrec, but WSREC_URL ${problem}. Run the tests with "wsrec serve -- npm test", or record them with "wsrec record --upstream URL -- npm test".`,
      );
    }
    this.url = new URL(url);
    this.destinations = new Destinations(environment);
    this.#adminToken = environment.WSREC_ADMIN_TOKEN || undefined;
  }

  /**
   * Starts an attempt. Returns the cassette to use instead of `cassette`, if another one has its recordings.
   *
   * @param fallback the cassette that may have a fixture's recordings, by default its parent
   */
  async resetCassette(cassette: string, fallback?: string): Promise<string | undefined> {
    const route = fallback === undefined ? '/reset' : `/reset?fallback=${encodeURIComponent(fallback)}`;
    return ((await this.#callAdminApi('POST', route, cassette)) as { fallback?: string }).fallback;
  }

  /** Ends an attempt, and throws an error that reports its misses, or else its unsent writes. */
  async finishTest(cassette: string, result: TestResult): Promise<void> {
    const { misses = [], message } = (await this.#callAdminApi('POST', '/finish', cassette, result)) as TestReport;
    assertNoReports(misses.length > 0 ? misses : [{ message }]);
  }

  /** Ends a cassette that several hooks share, whose misses `assertNoMisses` has already reported. */
  async endSharedCassette(cassette: string): Promise<void> {
    await this.#callAdminApi('POST', '/finish', cassette, { partial: true });
  }

  /** Throws an error with the report of each miss in `cassette`, if there are any. */
  async assertNoMisses(cassette: string): Promise<void> {
    assertNoReports((await this.#callAdminApi('GET', '/requests?result=miss', cassette)) as Report[]);
  }

  async #callAdminApi(method: string, route: string, cassette: string, json?: object): Promise<unknown> {
    const headers = {
      [CASSETTE_HEADER]: encodeURIComponent(cassette),
      ...(this.#adminToken && { authorization: `Bearer ${this.#adminToken}` }),
    };
    const { origin } = this.url;
    const response = await new Promise<IncomingMessage>((resolve, reject) =>
      sendRequest(origin + ADMIN_PREFIX + route, { method, headers, agent }, resolve)
        .on('error', (error) =>
          reject(new Error(`No wsrec responds at WSREC_URL, ${origin}: ${getErrorMessage(error)}`)),
        )
        .end(json && JSON.stringify(json)),
    );
    const body = await text(response);
    if (response.statusCode === 200) return JSON.parse(body);
    const advice = response.statusCode === 401 ? ' Set WSREC_ADMIN_TOKEN for the tests.' : '';
    throw new Error(
      `${origin} returned ${response.statusCode ?? 0} for ${method} ${ADMIN_PREFIX}${route}: ${body.trim().slice(0, 300)}${advice}`,
    );
  }
}
