import { setMaxListeners } from 'node:events';
import { getErrorMessage } from '../../exchange/errors.js';
import type { CompileContext } from '../language/compile-context.js';
import type { Invocation } from '../invocation/invocation.js';
import { compileOutgoingRequest, type OutgoingRequest, sendRequest, formatUrlForLog } from './request.js';
import { compileDelay, type Delay } from '../responses/delay.js';
import type { WebhookSpec } from '../language/stub-schema.js';
import type { WebhookDelivery } from '../public-types.js';
import type { Renderer } from '../templates/scope.js';

/** Set on every webhook. A request with this header triggers no webhooks, which prevents infinite recursion. */
const WEBHOOK_HEADER = 'x-wsrec-webhook';
/** How long `close` waits for delayed and in-flight webhooks before it aborts them. */
const SHUTDOWN_GRACE_MS = 2000;
const MAX_PENDING_WEBHOOKS = 10_000;

export interface Webhook {
  readonly renderRequest: Renderer<OutgoingRequest>;
  readonly delay: Delay | undefined;
  readonly isManual: boolean;
}

export const compileWebhook = (spec: WebhookSpec, context: CompileContext): Webhook => ({
  renderRequest: compileOutgoingRequest(spec, 'POST', context),
  delay: compileDelay(spec.delay),
  isManual: !!spec.manual,
});

/** Sends webhooks, and tracks the pending ones so that they can be cancelled or awaited. */
export class WebhookSender {
  readonly #shutdownController = new AbortController();
  readonly #pending = new Map<Promise<unknown>, { cassette: string; delayController: AbortController }>();

  constructor(private readonly warn: (message: string) => void) {
    setMaxListeners(0, this.#shutdownController.signal);
  }

  /**
   * Renders the non-manual `webhooks` immediately, and sends each after its delay. A failure only logs a warning,
   * since the stub's response doesn't depend on it.
   */
  async schedule(stubId: string, webhooks: readonly Webhook[], invocation: Invocation): Promise<void> {
    if (invocation.incoming.request.headers.has(WEBHOOK_HEADER)) return;
    const warnUndelivered = (reason: string): void =>
      this.warn(`A webhook of the stub ${stubId} was not delivered: ${reason}`);
    for (const { renderRequest, delay } of webhooks.filter(({ isManual }) => !isManual)) {
      const outgoing = await invocation
        .render(renderRequest)
        .catch((error: unknown) => warnUndelivered(getErrorMessage(error)));
      if (!outgoing) continue;
      if (this.#pending.size >= MAX_PENDING_WEBHOOKS) {
        warnUndelivered(`${MAX_PENDING_WEBHOOKS} are already pending.`);
        continue;
      }
      const delayController = new AbortController();
      const delivery = invocation.wait(delay, invocation.callIndex, delayController.signal).then(
        async () => {
          const { url, status = 0, error } = await this.#sendWebhook(stubId, outgoing);
          if (error ?? status >= 400) warnUndelivered(error ?? `${url} responded with ${status}.`);
        },
        () => {
          if (this.#shutdownController.signal.aborted) warnUndelivered('wsrec closed before its delay had elapsed.');
        },
      );
      this.#pending.set(delivery, { cassette: invocation.incoming.request.scope, delayController });
      void delivery.finally(() => this.#pending.delete(delivery));
    }
  }

  /** Sends all `webhooks` in order, including manual ones, and ignores their delays. */
  async sendNow(stubId: string, webhooks: readonly Webhook[], invocation: Invocation): Promise<WebhookDelivery[]> {
    const deliveries: WebhookDelivery[] = [];
    for (const { renderRequest } of webhooks)
      deliveries.push(await this.#sendWebhook(stubId, await invocation.render(renderRequest)));
    return deliveries;
  }

  /** Cancels the webhooks whose delay has not elapsed, in `targetCassette` or, by default, in all cassettes. */
  cancel(targetCassette?: string): void {
    for (const { cassette, delayController } of this.#pending.values())
      if ((targetCassette ?? cassette) === cassette) delayController.abort();
  }

  async close(): Promise<void> {
    const timer = setTimeout(() => {
      this.#shutdownController.abort();
      this.cancel();
    }, SHUTDOWN_GRACE_MS);
    await Promise.all(this.#pending.keys());
    clearTimeout(timer);
  }

  #sendWebhook(stubId: string, outgoing: OutgoingRequest): Promise<WebhookDelivery> {
    const url = formatUrlForLog(outgoing.url);
    return sendRequest(
      { ...outgoing, headers: outgoing.headers.with(WEBHOOK_HEADER, stubId) },
      false,
      this.#shutdownController.signal,
    ).then(
      ({ status }) => ({ url, status }),
      (error: unknown) => ({ url, error: getErrorMessage(error) }),
    );
  }
}
