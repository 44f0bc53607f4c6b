import { Body } from '../../exchange/body.js';
import { isArray, isJsonObject } from '../../exchange/json-values.js';
import { throwUsageError } from '../../input/validation-error.js';
import {
  createEnvelope,
  findEnvelope,
  createFault,
  SOAP_11,
  getSoapContentType,
} from '../../matching/conventions/soap.js';
import type { Invocation } from '../invocation/invocation.js';
import type { Random } from '../invocation/random.js';
import type { ResponseDraft } from '../responses/plan.js';
import { parseStatus } from '../responses/statuses.js';
import type { ResponseSpec } from '../language/stub-schema.js';
import { toXmlText } from '../templates/markup-escaper.js';

export interface SoapOperation {
  readonly name: string;
  /** The name of the first element in the request's SOAP body. */
  readonly inputElementName: string;
  readonly action: string | undefined;
  /** No schema defines the input element, so its name varies by client and `action` alone identifies the operation. */
  readonly matchesByAction: boolean;
  /** Serializes the content of the response's SOAP body. It is `undefined` for a one-way operation. */
  readonly serializeOutput: ((values?: unknown, random?: Random) => string) | undefined;
}

/** Converts `draft` to a fault or an envelope in the request's SOAP version, using the output schema of `operation`. */
export function toSoapDraft(
  draft: ResponseDraft,
  spec: Pick<ResponseSpec, 'envelope' | 'random'>,
  { incoming: { request }, random }: Pick<Invocation, 'incoming' | 'random'>,
  operation: SoapOperation | undefined,
): ResponseDraft {
  const version = findEnvelope(request.body)?.qualifier ?? SOAP_11;
  const withBody = (xml: string, status: number): ResponseDraft => ({
    ...draft,
    status: draft.status ?? parseStatus(String(status)),
    content: new Body(Buffer.from(xml), getSoapContentType(version)),
  });
  const { content, error } = draft;
  const bodyXml = content instanceof Body ? content.text?.value.replace(/^\ufeff?<\?xml[^>]*>\s*/, '') : undefined;

  if (error) {
    const code = String(error.code ?? 'Server');
    const isSenderFault = /^(client|sender)\b/i.test(code);
    const subcode = code.replace(/^(client|sender|server|receiver)\b\.?/i, '').replace(/[^\w.-]/g, '_');
    const detail = bodyXml ?? (error.details === undefined ? undefined : toXmlElements(error.details));
    const fault = createFault(version, toXmlText(error.message), { isSenderFault, subcode, detail });
    // SOAP 1.2 uses status 400 for a sender fault. SOAP 1.1 uses 500 for every fault.
    return withBody(fault, isSenderFault && version !== SOAP_11 ? 400 : 500);
  }
  if (content instanceof Body) return spec.envelope ? withBody(createEnvelope(version, bodyXml ?? ''), 200) : draft;
  if (!content && (draft.status?.http ?? 200) !== 200) return draft;
  if (operation && !operation.serializeOutput) return { ...draft, status: draft.status ?? parseStatus('202') };
  const outputXml =
    operation?.serializeOutput?.(content?.json, spec.random ? random : undefined) ?? toXmlElements(content?.json);
  return withBody(createEnvelope(version, outputXml), 200);
}

/** Serializes `value` without a schema: each key becomes an element, which is repeated for an array. */
export function toXmlElements(value: unknown): string {
  if (!isJsonObject(value)) return toXmlText(value);
  const elements = Object.entries(value).flatMap(([name, member]) => {
    if (!/^[A-Za-z_][\w.-]*$/.test(name))
      throwUsageError(`${JSON.stringify(name)} can't be the name of an XML element.`);
    return (isArray(member) ? member : [member]).map((item) => `<${name}>${toXmlElements(item)}</${name}>`);
  });
  return elements.join('');
}
