import type { Run } from '../context/run.js';
import { updateIntegrityHeaders } from '../exchange/editing/rewrite.js';
import { getErrorMessage } from '../exchange/errors.js';
import type { Store } from '../store/store.js';

/** Redacts newly detected secrets in the files that this run has already saved. */
export function redactSavedFiles({ redactor, counters, observer }: Run, store: Store | undefined): void {
  const { unredactedValues } = redactor;
  if (!unredactedValues.hasExposedSecrets) return;
  const files = unredactedValues.takeExposedFiles();
  if (files.size === 0) return;
  try {
    store?.writer.amendFiles(files, ({ request, response }) => {
      const replacer = unredactedValues.exposedSecrets.createReplacer(request.cassette);
      return {
        request: replacer.redactRequest(request),
        response: updateIntegrityHeaders(response, replacer.redactResponse(response)),
      };
    });
  } catch (error) {
    counters.failedSaves++;
    observer.onError(
      `A saved value was later identified as a secret, and could not be redacted: ${getErrorMessage(error)}. Delete this run's recordings, and record again.`,
    );
  }
}
