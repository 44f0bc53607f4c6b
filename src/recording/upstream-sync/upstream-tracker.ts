import type { RequestContext } from '../../context/request-context.js';
import { rewriteResponse, updateIntegrityHeaders } from '../../exchange/editing/rewrite.js';
import type { Request } from '../../exchange/request.js';
import type { KeyedRequest } from '../../matching/matcher.js';
import { isLatestCause, isWrite } from '../../matching/writes.js';
import { dependsOnWrites } from '../../selection/pushes.js';
import type { ReplayedEntry, UpstreamState } from '../../selection/upstream-state.js';
import type { Entry } from '../../store/files/entry.js';
import type { Leaf } from '../../store/store.js';
import { groupExchanges, isName } from '../../traces/inference.js';
import { createSubstitutionRewrites, substituteInRequest } from '../../traces/substitution.js';
import type { ExchangeCopy } from '../recorder.js';
import type { RecordingSession } from '../session.js';
import { listLiveVariables } from '../traces/shadow-replay.js';

/** Derives the upstream's state, for one request in `SERVE_RECORD`, from what this run has sent and replayed. */
export class UpstreamTracker implements UpstreamState {
  constructor(
    private readonly context: RequestContext,
    private readonly session: RecordingSession,
  ) {}

  isAhead(request: Request): boolean {
    const { tests, backlog } = this.session;
    const { cassette } = request;
    const attempt = tests.getAttempt(cassette);
    // A test with no trace is new, and any recording that resembles its requests is another test's.
    if (attempt && (attempt.hasDiverged || !attempt.earlierTrace)) return true;
    const groups = attempt ? [backlog.getTestGroup(cassette)] : backlog.findValueGroups(request, this.context.upstream);
    return groups.some((group) => group?.isForwarded ?? group?.sending !== undefined);
  }

  isKnownUpstream(value: string): boolean {
    return this.session.forwardedTexts.includes(value);
  }

  isRepeatedWrite(saved: Entry): boolean {
    const { generatedValues, matcher } = this.session;
    if (saved.id === undefined) return false;
    return groupExchanges([saved], generatedValues.list(saved.request.cassette), matcher).some(
      ({ hasNames }) => hasNames,
    );
  }

  isOutdated(leaf: Leaf, read: KeyedRequest): boolean {
    const { writes, sequences } = this.session;
    const cause = writes.findLatestCause(read);
    if (!cause) return false;
    const isAfterCause = (entry: Entry): boolean => isLatestCause(entry, cause.id);
    if (sequences.has(leaf.id)) {
      return !cause.isReplayed && !leaf.entries.slice(-1).some(isAfterCause);
    }
    const isCauseRecorded = leaf.entries.some(isAfterCause);
    if (cause.isNew && !isCauseRecorded) return true;
    // Replay does not track forwarded writes, so in a leaf with a new branch it would choose an earlier response.
    return sequences.branches.has(leaf.id) && !(cause.isReplayed && isCauseRecorded);
  }

  trackReplayed(replayed: ReplayedEntry): void {
    const { entry, response, match, message } = replayed;
    const { request, inbox, receivedCount, upstream, keyed } = this.context;
    const { sequences, writes, backlog, tests, recorder, generatedValues } = this.session;
    const write = entry.id === undefined ? undefined : writes.add(message, entry.id);
    if (write) write.isReplayed = true;
    if (!inbox) sequences.countReplay(entry.leaf);
    if (match) generatedValues.add(request.cassette, listLiveVariables(match, request));
    // If the test later departs from its recordings, its new trace must contain this exchange too.
    const attempt = tests.getAttempt(request.cassette);
    attempt?.add(recorder.createCopy(this.#toCopy(replayed)), false);

    const changedNames = match?.values.filter(({ wildcard, live }) => isName(wildcard) && live !== wildcard.key) ?? [];
    const names = changedNames.map(({ live }) => live);
    if (!attempt && names.length === 0 && backlog.isEmpty) return;
    // A WebSocket message cannot be sent late: nothing signals when the upstream has processed it.
    const isWebSocket = inbox !== undefined && request.isSafe;
    const canResend = !isWebSocket && !response.open && !dependsOnWrites(entry.response);
    const copy = attempt ? undefined : this.#toCopy(replayed);
    const exchange = {
      request: inbox ? request.with({ clientMessages: inbox.messages }) : request,
      upstream,
      response: canResend ? response : undefined,
      isWrite: isWebSocket ? isWrite(message, receivedCount > 0) : entry.id !== undefined,
      save: copy && ((): void => recorder.saveCopy(keyed, copy)),
    };
    if (attempt) backlog.addToTest(exchange);
    else backlog.addUnnamed(exchange, names);
  }

  /** Returns the recording with the live values of its variables. Unlike the live exchange, it has no secrets. */
  #toCopy({ entry, substitution }: ReplayedEntry): ExchangeCopy {
    const { id, follows, upstream, prefix, response } = entry;
    const { cassette, path } = this.context.request;
    const request = entry.request.with({ cassette });
    if (!substitution) return { id, follows, upstream, prefix, request, response };
    const liveResponse = rewriteResponse(response, createSubstitutionRewrites(substitution, path));
    return {
      ...{ id, follows, upstream, prefix },
      request: substituteInRequest(request, substitution),
      response: updateIntegrityHeaders(response, liveResponse),
    };
  }
}
