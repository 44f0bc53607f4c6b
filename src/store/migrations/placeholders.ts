// Format 1 redacted two kinds of value differently from the current rules. Both become wildcard placeholders.

import type { Body } from '../../exchange/body.js';
import { Edits, mapSections } from '../../exchange/editing/edits.js';
import type { Field } from '../../exchange/field.js';
import type { Request } from '../../exchange/request.js';
import { type Matcher, toMessageRequest } from '../../matching/matcher.js';
import { unwrapBody } from '../../redaction/containers.js';
import { createWildcardPlaceholder, getPlaceholderName } from '../../redaction/placeholder.js';
import { isSecretName } from '../../redaction/rules/lookup.js';
import { isMasked, type Secret } from '../../redaction/secret.js';
import { toInlineBody } from '../files/format/stored-body.js';
import { loadRequest } from '../files/format/stored-exchange.js';
import type { StoredBody, StoredExchange, StoredRecording, StoredRequest } from '../files/format/types.js';
import { type MigrationContext, replaceEventBody } from './step.js';

const MARKER = 'redacted';
/** `MARKER`, padded with hyphens to the length of the secret that it overwrote. */
const OVERWRITTEN_SECRETS = /redacted-*(?![\w-])/g;
/** A text and a blockchain address. Every exemption for a request field accepts one of them. */
const SAMPLE_DATA_VALUES = ['sample name', `0x${'5a'.repeat(20)}`];

/** Converts the placeholders in the request of `exchange` and in its client messages. */
export function convertPlaceholders(
  exchange: StoredExchange,
  recording: StoredRecording,
  { files, limits, matcher }: MigrationContext,
): StoredExchange {
  if (!mayContainMarker(exchange.request)) return exchange;
  const request = loadRequest(exchange, recording, limits, files);
  const { target, body } = widenDataPlaceholders(request.with({ body: replaceOverwritten(request.body) }), matcher);
  const stored = { ...exchange.request };
  if (target !== request.target) stored.target = request.origin + target;
  if (body !== request.body) stored.body = toInlineBody(body);
  stored.messages &&= stored.messages.map((event, index) => {
    const message = request.clientMessages?.[index];
    if (!message || message === 'end') return event;
    const converted = widenDataPlaceholders(toMessageRequest(request, message.body), matcher);
    return converted.body === message.body ? event : replaceEventBody(event, converted.body);
  });
  return { ...exchange, request: stored };
}

/** A cheap filter that skips most requests. Headers need no conversion. */
function mayContainMarker({ target, body, messages }: StoredRequest): boolean {
  const isOpaque = (content?: StoredBody): boolean => (content?.file ?? content?.base64) !== undefined;
  return isOpaque(body) || !!messages?.some(isOpaque) || JSON.stringify([target, body, messages]).includes(MARKER);
}

/** Format 1 did not parse frames or protobuf, so it overwrote the known secrets in them in place. */
function replaceOverwritten(body: Body): Body {
  if (body.text || body.size > body.limits.parseSize || !body.bytes.includes(MARKER)) return body;
  return body.document.sections ? mapSections(body, replaceOverwritten) : replaceInContainer(body);
}

function replaceInContainer(body: Body): Body {
  const container = unwrapBody(body);
  if (!container) return body;
  const contents = container.contents.map((content) =>
    content.text ? replaceInFields(content) : replaceInContainer(content),
  );
  const isUnchanged = contents.every((content, index) => content === container.contents[index]);
  return isUnchanged ? body : body.with(Buffer.from(container.pack(contents)));
}

function replaceInFields(body: Body): Body {
  const edits = new Edits();
  const visitField = (field: Field): void => {
    for (const { 0: text, index } of field.value.matchAll(OVERWRITTEN_SECRETS)) {
      // Without padding, `MARKER` may be an ordinary word.
      if (text !== MARKER || isSecretName.field(field.name))
        edits.set(field, createWildcardPlaceholder(field.name), index, index + text.length);
    }
  };
  body.document.root.walk(visitField);
  return edits.applyToBody(body);
}

/**
 * Format 1 had no exemptions, so it redacted data such as `secret.secretName`. A live request keeps that data unmasked,
 * and so matches only a wildcard.
 */
function widenDataPlaceholders(request: Request, matcher: Matcher): Request {
  if (!request.target.includes(MARKER) && !request.body.text?.value.includes(MARKER)) return request;
  const listMaskedSecrets = (variant: Request): Secret[] => matcher.classify(variant).secrets.filter(isMasked);
  const secrets = listMaskedSecrets(request);
  const canBeData = (secret: Secret): boolean =>
    SAMPLE_DATA_VALUES.some(
      (value) => listMaskedSecrets(replaceSecrets(request, [secret], () => value)).length < secrets.length,
    );
  const dataSecrets = secrets.filter((secret) => isPlainFieldPlaceholder(secret) && canBeData(secret));
  return replaceSecrets(request, dataSecrets, ({ value }) => createWildcardPlaceholder(getPlaceholderName(value)));
}

/** Excludes fingerprints and issued placeholders, which stand for one particular value. */
const isPlainFieldPlaceholder = ({ location, value }: Secret): boolean =>
  location === 'field' && value === `${MARKER}-${getPlaceholderName(value)}`;

function replaceSecrets(request: Request, secrets: readonly Secret[], getText: (secret: Secret) => string): Request {
  const edits = new Edits();
  for (const secret of secrets) edits.set(secret.field, getText(secret), secret.start, secret.end);
  return request.with({ target: edits.applyToTarget(request, []), body: edits.applyToBody(request.body) });
}
