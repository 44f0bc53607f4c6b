import { isEquivalentExchange } from '../matching/equivalence.js';
import type { Matcher } from '../matching/matcher.js';
import { EDGE_END } from '../matching/tree/path.js';
import type { Entry } from '../store/files/entry.js';
import type { Store } from '../store/store.js';
import { isLogin, listIssuedCredentials, mergeSentCredentials } from '../traces/logins.js';
import { getRequestSummary } from '../traces/request-summary.js';
import { isAcceptedWrite, type Trace } from '../traces/trace.js';
import type { Candidates } from './candidates.js';

/** How many cassettes' recordings of one request are compared. */
const MAX_LEAF_COUNT = 64;

/**
 * Returns the recording from outside its trace that a named test may receive: a login, or a read on whose response all
 * recordings agree. A client sends such a request in whichever test runs first.
 */
export function findSharedEntry(
  candidates: Candidates,
  trace: Trace,
  store: Store,
  matcher: Matcher,
): Entry | undefined {
  const { leaf, path } = candidates.getRequest();
  const suffix = leaf.slice(path.cassette.length);
  const leaves = store.index
    .listLeavesContaining(suffix, MAX_LEAF_COUNT)
    .filter((id) => id.slice(id.indexOf(EDGE_END)) === suffix);
  const entries = [...candidates.literalEntries, ...leaves.flatMap((id) => store.index.getLeaf(id)?.entries ?? [])];
  // A write that returns a secret, as a payment may, is not a login unless either test authenticates with that secret.
  const isUsedAsLogin = (entry: Entry): boolean => {
    const senders = [...trace.steps.map((step) => step.entry), ...store.traces.readEntries(entry.file)];
    return isLogin(
      entry,
      mergeSentCredentials(senders.map((sender) => getRequestSummary(sender, matcher).sentSecrets)),
    );
  };
  const login = entries.find(
    (entry) => listIssuedCredentials(entry).length > 0 && (!entry.isInTrace || isUsedAsLogin(entry)),
  );
  const [first] = entries;
  if (login || !first) return login;
  if (isAcceptedWrite({ entry: first, summary: getRequestSummary(first, matcher) })) return undefined;
  return entries.every((entry) => isEquivalentExchange(first, entry, matcher)) ? first : undefined;
}
