import { setMaxListeners } from 'node:events';
import { BINARY_MESSAGE_TYPE, Body } from '../../exchange/body.js';
import { toCloseTrailers, isCloseCode } from '../../exchange/protocols/websocket-close.js';
import { HeaderList } from '../../exchange/headers.js';
import type { ResponseHead, Response } from '../../exchange/response.js';
import type { Part } from '../../exchange/request.js';
import { throwUsageError, withKeyPath } from '../../input/validation-error.js';
import type { CompileContext } from '../language/compile-context.js';
import { RequestMatcher } from '../conditions/request-matcher.js';
import type { Invocation } from '../invocation/invocation.js';
import { Outbox } from './outbox.js';
import { toBody, type Content } from '../responses/content.js';
import { compileDelay } from '../responses/delay.js';
import { compilePart, compileParts, type PartPlan } from '../responses/parts.js';
import { parseStatus } from '../responses/statuses.js';
import type { ConversationSpec } from '../language/stub-schema.js';
import type { IncomingRequest, Subject, ClientMessageQueue } from '../invocation/incoming-request.js';

/** Adapts a conversation script to its protocol: WebSocket or bidirectional gRPC. */
export interface ConversationProtocol {
  readonly head: ResponseHead;
  toSubject(message: Part): Partial<Subject>;
  toPart(content: Content): Part;
  createEcho(message: Part): Part;
  createCloseTrailers(code?: string | number, reason?: string): HeaderList;
}

export const getOfferedSubprotocols = ({ request }: IncomingRequest): string[] =>
  request.headers.get('sec-websocket-protocol')?.split(/\s*,\s*/) ?? [];

export function createWebSocketProtocol(
  incoming: IncomingRequest,
  preferredSubprotocol?: string,
): ConversationProtocol {
  const subprotocol = getOfferedSubprotocols(incoming).find(
    (candidate) => candidate === (preferredSubprotocol ?? candidate),
  );
  return {
    head: { status: 101, headers: new HeaderList(subprotocol ? ['Sec-WebSocket-Protocol', subprotocol] : []) },
    toSubject: ({ body }) => ({ request: incoming.request.with({ body }) }),
    toPart(content) {
      const body = toBody(content);
      const isText = /^text|json|xml/.test(body.type) && body.text?.charset === 'utf-8';
      return { body: isText ? body : new Body(body.source, BINARY_MESSAGE_TYPE), at: 0 };
    },
    createEcho: (message) => message,
    createCloseTrailers: (code = 1000, reason = '') => toCloseTrailers({ code: Number(code), reason }),
  };
}

/** Calls `handleMessage` for each client message in turn, until the client's stream or the conversation ends. */
export async function forEachClientMessage(
  clientMessages: ClientMessageQueue | undefined,
  outbox: Outbox,
  handleMessage: (message: Part) => Promise<void>,
): Promise<void> {
  for (let index = 0; clientMessages && !outbox.signal.aborted; index++) {
    clientMessages.forgetBefore(index);
    const message = await clientMessages.at(index);
    if (message === 'end') return;
    await handleMessage(message);
  }
}

type CloseSpec = ConversationSpec['close'];

/** Runs a stub's `conversation`: its messages on connect, its responses to client messages, and its timed pushes. */
export type ConversationScript = (invocation: Invocation, protocol: ConversationProtocol) => Response;

export function compileConversation(spec: ConversationSpec, context: CompileContext): ConversationScript {
  if (spec.echo && spec.default) throwUsageError('specify only one of "echo" and "default"');
  const onConnect = withKeyPath('onConnect', () => compileParts(spec.onConnect, context));
  const defaultParts = withKeyPath('default', () => compileParts(spec.default, context));
  const close = withKeyPath('close', () => parseClose(spec.close));
  const rules = (spec.rules ?? []).map((rule, i) => ({
    when: withKeyPath(['rules', i, 'when'], () => new RequestMatcher(rule.when ?? {}, context)),
    parts: withKeyPath(['rules', i, 'reply'], () => compileParts(rule.reply, context)),
    close: withKeyPath(['rules', i, 'close'], () => parseClose(rule.close)),
  }));
  const pushes = (spec.pushes ?? []).map((push, i) => ({
    part: withKeyPath(['pushes', i], () => compilePart(push, context)),
    every: compileDelay(push.every),
    times: push.times ?? (push.every ? Infinity : 1),
  }));

  return (invocation, protocol) => {
    const outbox = new Outbox();
    setMaxListeners(0, outbox.signal);
    const sendParts = async (parts: readonly PartPlan[], partInvocation: Invocation, index = 0): Promise<void> => {
      for (const part of parts) {
        await partInvocation.wait(part.delay, index, outbox.signal);
        const { content } = await part.render(partInvocation, undefined, { index });
        await outbox.send(protocol.toPart(content));
      }
    };
    const closeConversation = async ({ code, reason, after }: NonNullable<typeof close>): Promise<void> => {
      await invocation.wait(compileDelay(after), 0, outbox.signal);
      outbox.end(protocol.createCloseTrailers(code, reason));
    };
    const runPush = async ({ part, every, times }: (typeof pushes)[number]): Promise<void> => {
      for (let index = 0; index < times; index++) {
        // The push's `delay` replaces the first interval. Intervals are at least 1 ms, so the loop always yields.
        if (index > 0 || !part.delay)
          await invocation.wait((random) => Math.max(every?.(random, index) ?? 0, 1), 0, outbox.signal);
        await sendParts([index === 0 ? part : { ...part, delay: undefined }], invocation, index);
      }
    };
    const handleMessage = async (message: Part): Promise<void> => {
      const messageInvocation = invocation.withSubject(protocol.toSubject(message));
      const rule = rules.find(({ when }) => when.matches(messageInvocation.incoming, invocation.captures));
      if (!rule && spec.echo) await outbox.send(protocol.createEcho(message));
      else await sendParts(rule?.parts ?? defaultParts, messageInvocation);
      if (rule?.close) await closeConversation(rule.close);
    };

    const { disconnectSignal } = invocation.incoming.caller;
    return outbox.toResponse(protocol.head, async () => {
      disconnectSignal.throwIfAborted();
      disconnectSignal.addEventListener('abort', () => outbox.end({ error: disconnectSignal.reason }));
      if (close?.after) outbox.run(() => closeConversation(close));
      await sendParts(onConnect, invocation);
      const pushesDone = Promise.all(pushes.map(runPush));
      // A `close` without `after` takes effect when the last push has been sent.
      outbox.run(() => pushesDone.then(() => (close && !close.after ? closeConversation(close) : undefined)));
      await forEachClientMessage(invocation.incoming.messageQueue, outbox, handleMessage);
      if (pushes.every(({ times }) => times < Infinity)) await pushesDone;
      if (!close?.after) await closeConversation(close ?? {});
    });
  };
}

/** Normalizes `spec` to its object form. A four-digit code is a WebSocket close code; any other must be a status. */
function parseClose(spec: CloseSpec): Extract<CloseSpec, object> | undefined {
  const close = typeof spec === 'object' || spec === undefined ? spec : { code: spec };
  const code = String(close?.code ?? 1000);
  if (!/^\d{4}$/.test(code)) parseStatus(code);
  else if (!isCloseCode(Number(code)) && code !== '1006')
    throwUsageError(`${code} is not a close code. Use 1000 to 1014, or 3000 to 4999`);
  return close;
}
