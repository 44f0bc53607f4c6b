import { isArray, toText, type JsonObject } from '../../exchange/json-values.js';
import { throwUsageError, withKeyPath, mapWithKeyPath } from '../../input/validation-error.js';
import type { CompileContext } from '../language/compile-context.js';
import type { Invocation } from '../invocation/invocation.js';
import type { PartSpec, ResponseSpec } from '../language/stub-schema.js';
import { compileRepeat } from '../templates/json.js';
import { createTextEscaper } from '../templates/escapers.js';
import type { Renderer } from '../templates/scope.js';
import { compileText } from '../templates/template.js';
import { compileContent, type Content } from './content.js';
import { compileDelay, type Delay } from './delay.js';

/** One rendered message or event. */
export interface RenderedPart {
  readonly content: Content;
  readonly event?: string;
  readonly id?: string;
}

/** One compiled message or event. */
export interface PartPlan {
  readonly delay: Delay | undefined;
  render(invocation: Invocation, type?: string, extraValues?: JsonObject): Promise<RenderedPart>;
}

export const normalizePartSpec = (input: string | PartSpec): PartSpec =>
  typeof input === 'string' ? { body: input } : input;

export function compilePart(input: string | PartSpec, context: CompileContext, precedingText = ''): PartPlan {
  const spec = normalizePartSpec(input);
  const renderContent =
    compileContent(spec, context, precedingText) ?? throwUsageError('specify "body", "json", "file" or "base64"');
  const compileField = (key: 'event' | 'id'): Renderer<string> | undefined =>
    spec[key] === undefined
      ? undefined
      : withKeyPath(key, () => compileText(toText(spec[key]), createTextEscaper, context));
  const renderEvent = compileField('event');
  const renderId = compileField('id');
  // A part with an `event` or `id` is framed after rendering, so its content isn't escaped for the stream's type.
  const isFramedLater = !!(renderEvent ?? renderId);
  return {
    delay: compileDelay(spec.delay),
    render: (invocation, type, extraValues) =>
      invocation.render(
        (scope) => ({
          content: renderContent(scope, isFramedLater ? undefined : type),
          event: renderEvent?.(scope),
          id: renderId?.(scope),
        }),
        extraValues,
      ),
  };
}

export function compileParts(
  input: string | PartSpec | (string | PartSpec)[] | undefined,
  context: CompileContext,
): PartPlan[] {
  return mapWithKeyPath(input, (part) => compilePart(part, context));
}

/** A stream's parts form one text, so each part's escaper starts in the state that the earlier literals left. */
function compileStreamParts(parts: readonly (string | PartSpec)[], context: CompileContext): PartPlan[] {
  let precedingText = '';
  return parts.map((part, i) => {
    const plan = withKeyPath(i, () => compilePart(part, context, precedingText));
    precedingText += toText(normalizePartSpec(part).body).replace(/\{\{.*?\}\}/gs, '');
    return plan;
  });
}

/** Yields a stream's parts, each after its delay. `type` is the stream's media type. */
export type StreamRenderer = (invocation: Invocation, type?: string) => AsyncGenerator<RenderedPart>;

export function compileStream(
  { stream, interval, loop }: ResponseSpec,
  context: CompileContext,
): StreamRenderer | undefined {
  if (!stream) return (interval ?? loop) ? throwUsageError('"interval" and "loop" require "stream"') : undefined;
  if (loop && !interval) throwUsageError('a stream that loops needs an "interval"');
  const intervalDelay = compileDelay(interval);
  const parts = withKeyPath('stream', () =>
    isArray(stream)
      ? compileStreamParts(stream, context)
      : [withKeyPath('$item', () => compilePart(stream.$item, context))],
  );
  const renderIterations = isArray(stream)
    ? undefined
    : withKeyPath(['stream', '$repeat'], () => compileRepeat(stream.$repeat, context));

  return async function* (invocation, type) {
    let sentCount = 0;
    do {
      for (const iteration of renderIterations ? await invocation.render(renderIterations) : [{}]) {
        for (const part of parts) {
          invocation.incoming.caller.disconnectSignal.throwIfAborted();
          if (part.delay) await invocation.wait(part.delay);
          else if (sentCount > 0) await invocation.wait(intervalDelay, sentCount - 1);
          yield await part.render(invocation, type, { index: sentCount++, ...iteration });
        }
      }
    } while (loop && sentCount > 0);
  };
}
