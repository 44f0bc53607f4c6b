import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { Body } from '../exchange/body.js';
import { updateIntegrityHeaders } from '../exchange/editing/rewrite.js';
import type { Request } from '../exchange/request.js';
import { type BufferedResponse, type Exchange, getResponseMessages } from '../exchange/response.js';
import type { Environment } from '../input/environment.js';
import { createIssuer } from '../matching/matcher.js';
import {
  BASE64_PLACEHOLDERS,
  fromBase64Placeholder,
  getPlaceholderName,
  PLACEHOLDERS,
} from '../redaction/placeholder.js';
import { Redactor } from '../redaction/redactor.js';
import type { AmbiguousField } from '../redaction/tracking/unredacted-values.js';
import type { Catalog } from '../store/catalog.js';
import { DirectoryLock } from '../store/directory-lock.js';
import { amendFile } from '../store/files/amend.js';
import { type Entry, getEntryKey } from '../store/files/entry.js';

/** A secret in a recording, as `wsrec check --json` prints it. It never includes the secret's value. */
export interface SecretFinding {
  readonly file: string;
  readonly in: 'request' | 'response' | 'upstream';
  /** The names of the fields that contain secrets. */
  readonly what: string;
}

export interface SecretScan {
  readonly findings: readonly SecretFinding[];
  readonly ambiguousValues: readonly AmbiguousField[];
  /** Redacts every finding in the files. */
  readonly fix: () => void;
}

type RedactedExchange = Pick<Exchange, 'request' | 'response' | 'upstream'>;

/** Applies the current redaction rules to every exchange, in recording order, and reports what they would change. */
export function scanForSecrets(catalog: Catalog, environment: Environment): SecretScan {
  const redactor = new Redactor(environment);
  const redactedExchanges = redactCatalog(catalog, redactor);
  const findings: SecretFinding[] = [];
  const fixesByEntryKey = new Map<string, RedactedExchange>();
  // A second pass, because a later exchange can reveal that a value in an earlier one is a secret.
  const replacer = redactor.unredactedValues.exposedSecrets.createReplacer();
  for (const [entry, exchange] of redactedExchanges) {
    const { upstream } = exchange;
    const request = replacer.redactRequest(exchange.request);
    const response = replacer.redactResponse(exchange.response);
    const comparisons = [
      { location: 'upstream', before: entry.upstream, after: upstream },
      { location: 'request', before: serializeRequest(entry.request), after: serializeRequest(request) },
      { location: 'response', before: serializeResponse(entry.response), after: serializeResponse(response) },
    ] as const;
    const changes = comparisons.filter(({ before, after }) => before !== after);
    if (changes.length === 0) continue;
    for (const { location, before, after } of changes)
      findings.push({
        file: catalog.formatPath(entry.file),
        in: location,
        what: describeNewPlaceholders(before, after),
      });
    fixesByEntryKey.set(getEntryKey(entry), {
      request,
      response: updateIntegrityHeaders(entry.response, response),
      upstream,
    });
  }
  return { findings, ambiguousValues: redactor.ambiguousFields, fix: () => applyFixes(catalog, fixesByEntryKey) };
}

function redactCatalog({ entries, reader }: Catalog, redactor: Redactor): Map<Entry, RedactedExchange> {
  const { matcher } = reader;
  /** The distinct values of suspected secrets, keyed by leaf id + placeholder. */
  const suspectedValues = new Map<string, Set<string>>();
  const results = entries.map((entry) => {
    const keyed = reader.toKeyedRequest(entry);
    redactor.unredactedValues.trackGeneratedValues(entry.generated ?? []);
    const upstream = redactor.redactBaseUrl(entry.upstream);
    redactor.learnSecrets(keyed);
    const issuer = createIssuer(matcher.toKeyedRequest(redactor.redactRequest(keyed)));
    redactor.trackRequest(keyed, issuer);
    const response = redactor.redactResponse(entry.response, keyed, issuer);

    const valuesByPlaceholder = new Map<string, string>();
    const request = redactor.redactRequest(keyed, (placeholder, value) => {
      valuesByPlaceholder.set(placeholder, value);
      return false;
    });
    const hasSuspectedSecrets = valuesByPlaceholder.size > 0;
    const { leaf } = hasSuspectedSecrets ? matcher.toKeyedRequest(request) : keyed;
    for (const [placeholder, value] of valuesByPlaceholder) {
      const key = leaf + placeholder;
      suspectedValues.set(key, new Set(suspectedValues.get(key)).add(value));
    }
    return { entry, keyed, leaf, hasSuspectedSecrets, exchange: { request, response, upstream } };
  });

  // Requests that differ only in a suspected secret get hashed placeholders, and so keep separate leaves, as in
  // `record`.
  return new Map(
    results.map(({ entry, keyed, leaf, hasSuspectedSecrets, exchange }) => {
      if (!hasSuspectedSecrets) return [entry, exchange];
      const shouldHash = (placeholder: string): boolean => (suspectedValues.get(leaf + placeholder)?.size ?? 0) > 1;
      return [entry, { ...exchange, request: redactor.redactRequest(keyed, shouldHash) }];
    }),
  );
}

/** Returns text for comparison. A binary body above `parseSize` is represented by its digest. */
function serializeBody(body: Body): string {
  return body.text?.value ?? (body.size > body.limits.parseSize ? body.digest : body.bytes.toString('latin1'));
}

function serializeRequest({ target, headers, body, clientMessages = [] }: Request): string {
  const bodies = [body, ...clientMessages.map((message) => (message === 'end' ? Body.EMPTY : message.body))];
  return [target, ...headers.raw, ...bodies.map(serializeBody)].join('\n');
}

function serializeResponse(response: BufferedResponse): string {
  const lines = getResponseMessages(response).flatMap(({ headers, body }) => [...headers.raw, serializeBody(body)]);
  return [response.statusText, ...lines].join('\n');
}

/** Lists the names of the placeholders that redaction added, which are those of the fields that contained secrets. */
function describeNewPlaceholders(before: string, after: string): string {
  const originalText = before.replace(BASE64_PLACEHOLDERS, fromBase64Placeholder);
  const redactedText = after.replace(BASE64_PLACEHOLDERS, fromBase64Placeholder);
  const newPlaceholders = [...new Set(redactedText.match(PLACEHOLDERS))].filter(
    (placeholder) => countOccurrences(redactedText, placeholder) > countOccurrences(originalText, placeholder),
  );
  return [...new Set(newPlaceholders.map(getPlaceholderName))].join(', ') || 'a number, or an encoded value';
}

const countOccurrences = (text: string, substring: string): number => text.split(substring).length - 1;

function applyFixes({ reader, files }: Catalog, fixesByEntryKey: ReadonlyMap<string, RedactedExchange>): void {
  const { directory } = reader;
  const metadataPath = directory.prepareForWriting();
  const lock = new DirectoryLock(metadataPath);
  try {
    for (const file of files)
      lock.runExclusive(() => amendFile(reader, file, (entry) => fixesByEntryKey.get(getEntryKey(entry))));
    // The secrets are still in the index databases, and in the previous file names in the usage logs.
    for (const name of readdirSync(metadataPath)) {
      if (/^(tree|run)-/.test(name)) rmSync(join(metadataPath, name), { force: true });
    }
  } finally {
    lock.close();
  }
}
