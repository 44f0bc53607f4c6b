import type { Outcome } from '../../context/outcome.js';
import type { Request } from '../../exchange/request.js';
import type { Response } from '../../exchange/response.js';
import type { ProxyContext } from '../context.js';
import type { ServiceAddress } from './service-directory.js';
import type { UrlRewriter } from './url-rewriter.js';

/** The inputs of a `RewriteStep`. */
export interface RewriteContext {
  readonly request: Request;
  readonly outcome: Outcome;
  readonly context: ProxyContext;
  readonly service: ServiceAddress;
  /** Returns the base URL at which the client reached wsrec, including the cassette's mount path. */
  readonly getBaseUrl: () => string;
  /** `undefined` for a forward proxy client, whose requests reach wsrec without URL rewriting. */
  readonly createUrlRewriter: (() => UrlRewriter) | undefined;
}

/** Adapts a response from the pipeline to the address at which the client reached wsrec. */
export type RewriteStep = (response: Response, rewriteContext: RewriteContext) => Response | Promise<Response>;

/** Whether a stub produced the response itself, as opposed to relaying it from another server. */
export const isAuthoredByStub = ({ result, relayUrl }: Outcome): boolean => result === 'stubbed' && !relayUrl;
