import { existsSync } from 'node:fs';
import { canReferenceOpenApi } from '../../config/operation-routes.js';
import { escapeUnprintable } from '../../exchange/encoding/printable.js';
import { Catalog } from '../../store/catalog.js';
import type { ConformanceReport } from '../../maintenance/conformance.js';
import { describeAmbiguousValues } from '../ambiguous-values.js';
import type { DirectoryCommand } from '../directory-command.js';
import { formatCount } from '../format.js';

export const checkCommand: DirectoryCommand<{ fix?: true }> = {
  usage: 'check',
  summary: 'find secrets, invalid files and OpenAPI violations; exits with status 1 if there are any',
  flags: { '--fix': 'apply the current redaction rules to older recordings' },
  examples: ['wsrec check', 'wsrec check --fix'],
  async run({ settings, options, sharedFlags, logger }) {
    const brokenFiles: string[] = [];
    const conformance = canReferenceOpenApi(settings.stubs)
      ? await import('../../maintenance/conformance.js')
      : undefined;
    const services = await conformance?.loadOpenApiServices(settings);
    // With an OpenAPI description, stubs can be checked before the recordings directory exists.
    const hasOnlyStubs = services && sharedFlags.dir === undefined && !existsSync(settings.dir);
    const catalog = hasOnlyStubs
      ? undefined
      : new Catalog(settings, {
          warn: (text) => logger.warn(text),
          onError: (text) => brokenFiles.push(text),
          onProgress: (...progress) => logger.onProgress(...progress),
        });
    const openapi = services && (await conformance?.checkConformance(services, catalog, settings));
    const { scanForSecrets } = await import('../../maintenance/check.js');
    const scan = catalog && scanForSecrets(catalog, settings.environment);
    const secrets = scan?.findings ?? [];
    const ambiguousValues = scan?.ambiguousValues ?? [];
    const shouldFix = !!options.fix;
    if (shouldFix && secrets.length > 0) scan?.fix();

    const advice = shouldFix
      ? 'Redacted. If it was ever committed, change it.'
      : 'Run "wsrec check --fix", or if it is data, name its field under "keep" in wsrec.yaml.';
    const lines = secrets.map(({ file, in: side, what }) => `${file}: the ${side} holds a secret (${what}). ${advice}`);
    const problemCount = brokenFiles.length + (shouldFix ? 0 : secrets.length) + (openapi?.violations.length ?? 0);
    const fileCount = (catalog?.files.length ?? 0) + brokenFiles.length;
    return {
      data: {
        broken: brokenFiles,
        secrets: secrets.map((secret) => ({ ...secret, fixable: true, fixed: shouldFix })),
        doubts: ambiguousValues,
        openapi,
      },
      lines: [
        ...brokenFiles,
        ...new Set(lines),
        ...describeAmbiguousValues(ambiguousValues.filter(({ isRedacted }) => shouldFix || !isRedacted)),
        ...(openapi ? describeConformance(openapi) : []),
        `Checked ${formatCount(fileCount, 'recording')}: ${formatCount(problemCount, 'problem')}.`,
      ],
      status: Number(problemCount > 0),
    };
  },
};

function describeConformance({ violations, held: validatedCount, others: skippedCount }: ConformanceReport): string[] {
  const lines = violations.map(({ file, in: side, operation, selector, rule }) => {
    const location = operation ? `${side} of ${operation}` : side;
    return escapeUnprintable(`${file}: in the ${location}, ${selector} ${rule}.`).replaceAll('\n', '\\n');
  });
  const skippedNote = skippedCount > 0 ? `, and skipped ${skippedCount} that it doesn't cover` : '';
  return [...lines, `Validated ${formatCount(validatedCount, 'response')} against OpenAPI${skippedNote}.`];
}
