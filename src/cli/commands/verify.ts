import type { Verification } from '../../maintenance/verify.js';
import type { DirectoryCommand } from '../directory-command.js';

function getExitStatus(verifications: readonly Verification[]): number {
  if (verifications.some(({ result }) => result === 'drifted' || result === 'failed')) return 1;
  // A request that was skipped for missing credentials must not count as verified.
  return verifications.some(({ missing }) => missing) ? 2 : 0;
}

export const verifyCommand: DirectoryCommand<{ unsafe?: boolean; values?: boolean }> = {
  usage: 'verify [text]',
  summary: 'send the recorded requests to the live upstream, and report how its responses have drifted',
  mode: 'TRANSPARENT',
  sharedFlagNames: ['upstream', 'timeout', 'upstreamCa', 'upstreamCert', 'upstreamKey', 'insecure', 'upstreamProxy'],
  flags: {
    '--values': 'compare values too, not only status and shape',
    '--unsafe': 'also send POST, PUT, PATCH and DELETE',
  },
  examples: [
    'WSREC_SECRET_AUTHORIZATION=$TOKEN wsrec verify',
    'wsrec verify GetQuote --upstream https://staging.example.com --unsafe --values',
  ],
  async run({ settings, args: [text = ''], options, sharedFlags, loadCatalog, logger }) {
    const catalog = loadCatalog();
    const leaves = catalog.leaves.filter(({ firstEntry }) =>
      firstEntry.file.toLowerCase().includes(text.toLowerCase()),
    );
    const { verifyRecordings } = await import('../../maintenance/verify.js');
    const verifications: Verification[] = [];
    const verifyOptions = { ...options, upstream: sharedFlags.upstream };
    for await (const verification of verifyRecordings(catalog, leaves, settings, verifyOptions, process.env)) {
      verifications.push(verification);
      logger.onProgress(verifications.length, leaves.length, 'Verifying');
    }

    const lines = verifications.flatMap(({ result, request, file, reason, drift = [] }) => [
      ...(result === 'same' ? [] : [`${result.padEnd(7)} ${request} (${file})${reason ? `: ${reason}` : ''}`]),
      ...drift.map(
        ({ selector, recorded = '(absent)', live = '(absent)' }) => `  ${selector}: was ${recorded}, is ${live}`,
      ),
    ]);
    const countResults = (result: Verification['result']): number =>
      verifications.filter((verification) => verification.result === result).length;
    lines.push(
      (['same', 'drifted', 'failed', 'skipped'] as const)
        .map((result) => `${countResults(result)} ${result}`)
        .join(', '),
    );
    return { data: verifications, lines, status: getExitStatus(verifications) };
  },
};
