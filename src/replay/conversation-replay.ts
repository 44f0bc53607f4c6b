import type { ClientMessage } from '../exchange/request.js';
import { MAX_MESSAGES } from '../journal/journal.js';
import type { KeyedRequest } from '../matching/matcher.js';
import { getWriteId, isWrite } from '../matching/writes.js';
import { trackWrite } from '../selection/choose.js';
import { type Entry, getEntryKey } from '../store/files/entry.js';
import { Replay } from './replay.js';

/** Replays a gRPC call or a WebSocket. Each client message narrows the candidates, and may change the choice. */
export class ConversationReplay extends Replay {
  /** Whether the conversation has counted as replayed, so that its position in its trace has been checked. */
  #isUnderWay = false;

  /** Looks up the client's next message, and returns whether any recording matches it. */
  async receive(clientMessage: ClientMessage): Promise<boolean> {
    const { context, recordings } = this;
    const { request, run } = context;
    const keyedMessage = run.matcher.toKeyedClientMessage(request, clientMessage, context.receivedCount++);
    const { message } = keyedMessage;
    if (message) {
      run.redactor.learnSecrets(message);
      if (context.classifiedMessages.length < MAX_MESSAGES) context.classifiedMessages.push(message);
      if (this.upstreamState?.isAhead(message.request)) {
        await this.#release();
        return false;
      }
      recordings.learningRun?.observeMessage(message, true);
    }
    this.responseAdapter.addEchoes(keyedMessage.echoes);
    this.candidateSet.addClientMessage(keyedMessage, clientMessage);
    const { candidates, entry } = this;
    if (candidates.length === 0) return false;

    // The choice is made again if its recording has diverged, or if more messages can improve it.
    const isSettled = this.selection !== undefined || (candidates.length === 1 && !this.hasTraces);
    const stillMatches = entry && isSettled && this.candidateSet.includes(entry, clientMessage);
    if (!stillMatches || (message && !(await this.#bindLatestMessage()))) await this.#release();
    // Each WebSocket message may be a write that a push waits for.
    if (message && request.isSafe && recordings.store.index.isCause() && isWrite(message, true))
      await this.#trackMessageWrite(message);
    return true;
  }

  /** Chooses a conversation's recording from `candidates`, and returns whether one is enabled. */
  async choose(candidates: readonly Entry[]): Promise<boolean> {
    await this.#release();
    const [first] = candidates;
    if (!first) return false;
    if (candidates.length === 1 && !this.hasTraces) {
      this.setDecision({ entry: first });
      return true;
    }
    const allowedKeys = new Set(candidates.map(getEntryKey));
    const isAllowed = (entry: Entry): boolean => allowedKeys.has(getEntryKey(entry));
    // While only the head is due, the next message may still select another recording.
    const isOnlyHeadDue = ({ response }: Entry): boolean =>
      this.context.receivedCount === 0 && (response.parts[0]?.after ?? 0) > 0;
    if (this.hasTraces && candidates.every(isOnlyHeadDue)) {
      const preview = await this.updateProgress((selector) => selector.preview(isAllowed));
      this.setDecision({ entry: preview?.entry ?? first });
      return true;
    }
    await this.selectRecording(
      (selector, hasTimedOut) => this.decide(selector, { isAllowed, isUnderWay: this.#isUnderWay, hasTimedOut }),
      ({ entry }) => !isOnlyHeadDue(entry),
    );
    return this.decision !== undefined;
  }

  /** Counts the chosen recording as replayed, if a later choice depends on that. */
  commit(): Promise<unknown> | undefined {
    const decision = this.decision;
    if (this.selection || !decision) return undefined;
    if (!this.hasTraces && !this.affectsLaterChoices(this.candidates)) return undefined;
    const isAllowed = (entry: Entry): boolean => getEntryKey(entry) === getEntryKey(decision.entry);
    return this.updateProgress((selector) => {
      const result = this.hasTraces ? selector.decide({ isAllowed, isUnderWay: true }) : decision;
      return selector.advance(result.entry ? result : { entry: decision.entry });
    }).then((selection) => (this.selection = selection));
  }

  async #bindLatestMessage(): Promise<boolean> {
    const selection = this.selection;
    if (!selection || !this.hasTraces) return true;
    const bindings = await this.updateProgress((selector) => selector.bindLatestMessage(selection));
    if (bindings) this.selection = { ...selection, bindings };
    return bindings !== undefined;
  }

  /** The write's id is the hash of the recorded message, which each candidate may have with other values. */
  async #trackMessageWrite(message: KeyedRequest): Promise<void> {
    const { context, recordings } = this;
    const messageIndex = context.receivedCount;
    const getRecordedId = (entry: Entry): string[] => {
      const step = this.candidateSet.findStep(entry);
      const recorded = step?.trace.getRequest(step).clientMessages?.[messageIndex - 1]?.message;
      return recorded ? [getWriteId(recorded)] : [];
    };
    const entries = this.entry ? [this.entry] : this.candidates;
    const ids = [...new Set([getWriteId(message), ...(this.hasTraces ? entries.flatMap(getRecordedId) : [])])];
    const causeIds = ids.filter((id) => recordings.store.index.isCause(id));
    if (causeIds.length === 0) return;
    await this.updateProgress(({ progress }) => {
      const tick = progress.advanceTick();
      for (const id of causeIds) trackWrite(id, tick, progress);
    });
  }

  /** Discards the choice, and undoes its replay count. */
  async #release(): Promise<void> {
    const selection = this.selection;
    this.decision = undefined;
    this.selection = undefined;
    if (!selection) return;
    this.#isUnderWay = true;
    await this.updateProgress((selector) => selector.revert(selection));
  }
}
