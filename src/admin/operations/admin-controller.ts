import { setTimeout as sleep } from 'node:timers/promises';
import { getFixtureParent, stripWorkerPrefix } from '../../exchange/cassette.js';
import { describeUnsentWrites } from '../../selection/unsent-writes.js';
import { type Mode, MODES, parseMode } from '../../pipeline/modes.js';
import { toArray, type JsonObject } from '../../exchange/json-values.js';
import { throwUsageError, withKeyPath } from '../../input/validation-error.js';
import type { JournalRecord } from '../../journal/journal.js';
import { updateValue } from '../../state/state.js';
import { matchesText } from '../../store/listing/outline.js';
import type { RecordingInfo } from '../../store/listing/types.js';
import {
  parseScenario,
  SCENARIO_KEY_PREFIX,
  TAGS_KEY,
  loadActiveTags,
  serializeScenario,
} from '../../stubs/lookup/scenarios-and-tags.js';
import type { Scenario, ServiceInfo } from '../../stubs/public-types.js';
import { toJournalEntry, createRequestFilter } from './journal-entries.js';
import { updateAutomaticDefaults } from '../automatic-defaults.js';
import { throwNotFound } from '../errors.js';
import { parseInput } from '../input.js';
import { AUTO_CASSETTE_KEY, CASSETTE_KEY, MODE_KEY } from '../components.js';
import { listServices } from './services.js';
import type { JournalEntry, ScenarioInfo, TestReport } from '../types.js';
import { StubController } from './stub-controller.js';

const DEFAULT_WAIT_TIMEOUT_MS = 5000;
/** How long `finishTest` waits for a write that the test started and did not await. */
const LATE_WRITE_TIMEOUT_MS = 1000;
const LATE_WRITE_POLL_INTERVAL_MS = 20;

/** Implements the operations of the admin API and the library, for one cassette or for all. Validates its input. */
export class AdminController extends StubController {
  async getMode(): Promise<Mode> {
    await this.components.sharedSettings.refresh();
    return this.components.pipeline.mode;
  }

  async setMode(name: string): Promise<Mode> {
    const { pipeline, sharedSettings, checkMode } = this.components;
    const mode = withKeyPath('mode', () => parseMode(name));
    withKeyPath('mode', () => checkMode(mode));
    await sharedSettings.update((state) =>
      updateValue(state, null, MODE_KEY, () => {
        // Apply the mode locally first, so that a mode that this process rejects is not published to other replicas.
        withKeyPath('mode', () => pipeline.setMode(mode));
        return mode;
      }),
    );
    return mode;
  }

  async getCassette(): Promise<string | null> {
    await this.components.sharedSettings.refresh();
    return this.components.defaultCassette.name || null;
  }

  async setCassette(name: unknown, isAutomatic = false): Promise<string | null> {
    const { cassette } = await parseInput('Cassette', { cassette: name });
    await this.components.sharedSettings.update((state) =>
      isAutomatic
        ? updateValue(state, null, AUTO_CASSETTE_KEY, (stored) =>
            updateAutomaticDefaults(stored, cassette, this.targetCassette),
          )
        : updateValue(state, null, CASSETTE_KEY, () => cassette ?? ''),
    );
    return this.getCassette();
  }

  async reset(): Promise<void> {
    await this.removeRuntimeStubs();
    await this.components.pipeline.reset(this.cassette);
    await this.components.journal.drop(this.cassette);
  }

  /**
   * Returns the parent of a fixture's cassette, if only the parent has recordings to replay. In formats 1 and 2, the
   * fixtures of one scope share its cassette.
   *
   * @param parent the cassette to consider in place of the parent
   */
  findFallbackCassette(parent = getFixtureParent(this.targetCassette)): string | undefined {
    const { store, mode } = this.components.pipeline;
    if (parent === undefined || !store || !MODES[mode].replays) return undefined;
    // A new fixture is recorded in its own cassette, even if its parent has a trace of other requests.
    const hasParentTrace = store.traces.listFiles(stripWorkerPrefix(parent)).some(({ kind }) => kind === 'test');
    if (hasParentTrace && MODES[mode].saves !== 'never') return undefined;
    const hasRecordings = (cassette: string): boolean => store.status.hasRecordings(stripWorkerPrefix(cassette));
    return hasRecordings(parent) && !hasRecordings(this.targetCassette) ? parent : undefined;
  }

  async finishTest(result: unknown = {}): Promise<TestReport> {
    const { passed = true, partial = false } = await parseInput('TestResult', result);
    const cassette =
      this.cassette ??
      throwUsageError(
        'There is no test to finish, because no cassette is specified. Send the header x-wsrec-cassette, or set a default with PUT /__wsrec/cassette. In the library, call cassette(name).finishTest().',
      );
    const deadline = performance.now() + LATE_WRITE_TIMEOUT_MS;
    for (;;) {
      const writes = await this.components.pipeline.finishTest(cassette, passed);
      const unsent = partial ? [] : writes;
      const misses = await this.requests({ result: 'miss' });
      if (unsent.length === 0 || misses.length > 0 || performance.now() >= deadline)
        return {
          unsent,
          ...(unsent.length > 0 && { message: describeUnsentWrites(unsent) }),
          ...(misses.length > 0 && { misses }),
        };
      await sleep(LATE_WRITE_POLL_INTERVAL_MS);
    }
  }

  /** @param getDisconnectSignal returns a signal that cancels the wait for `query.count` entries */
  async requests(query: unknown = {}, getDisconnectSignal?: () => AbortSignal): Promise<JournalEntry[]> {
    const {
      after = 0,
      count = 0,
      timeout = DEFAULT_WAIT_TIMEOUT_MS,
      limit = Infinity,
      ...filter
    } = await parseInput('RequestQuery', query);
    const matchesFilter = await createRequestFilter(filter, this.components);

    const abortController = new AbortController();
    const timer = setTimeout(() => abortController.abort(), timeout);
    if (count > 0) getDisconnectSignal?.().addEventListener('abort', () => abortController.abort());
    let records: JournalRecord[] = [];
    try {
      for await (const batch of this.components.journal.watch(this.cassette, after, abortController.signal)) {
        records = records.concat(batch.filter(matchesFilter));
        if (records.length >= count) break;
      }
    } finally {
      clearTimeout(timer);
    }
    return records.slice(-limit).map(toJournalEntry);
  }

  /** Returns the number of journal entries removed. */
  async clearRequests(filter: unknown = {}): Promise<number> {
    const { after, ...conditions } = await parseInput('RequestFilter', filter);
    const matchesFilter = await createRequestFilter(conditions, this.components);
    const records = await this.components.journal.read(this.cassette, after);
    const ids = records.filter(matchesFilter).map(({ id }) => id);
    await this.components.journal.drop(this.cassette, ids);
    return ids.length;
  }

  /** Lists the scenarios that a stub references or that have a stored state. */
  async scenarios(): Promise<ScenarioInfo[]> {
    const steps = (await this.listVisibleStubs()).flatMap(({ scenario }) => scenario ?? []);
    const stateValues = await this.components.state.getAll(this.targetCassette);
    const storedNames = [...stateValues.keys()]
      .filter((key) => key.startsWith(SCENARIO_KEY_PREFIX))
      .map((key) => key.slice(SCENARIO_KEY_PREFIX.length));
    const names = new Set([...steps.map(({ name }) => name), ...storedNames]);
    return [...names].map((name) => {
      const scenarioSteps = steps.filter((step) => step.name === name);
      const initialData = Object.assign({}, ...scenarioSteps.map((step) => step.initialData)) as JsonObject;
      const scenario = parseScenario(name, stateValues.get(SCENARIO_KEY_PREFIX + name), initialData);
      const referencedStates = scenarioSteps.flatMap((step) => [...step.requiredStates, ...toArray(step.nextState)]);
      return {
        ...scenario,
        data: this.components.pipeline.redactor.redactMarkedSecrets(scenario.data),
        states: [...new Set(['started', ...referencedStates, scenario.state])],
      };
    });
  }

  async getScenario(name: string): Promise<Scenario> {
    return (
      (await this.scenarios()).find((scenario) => scenario.name === name) ??
      throwNotFound(`No stub has a scenario "${name}".`)
    );
  }

  /** Updates `state`, `data` or both. An omitted field keeps its value. */
  async setScenario(name: string, change: unknown): Promise<Scenario> {
    const { state, data } = await parseInput('ScenarioChange', change);
    if (!(state ?? data)) withKeyPath('state', () => throwUsageError('give "state", "data" or both'));
    await updateValue(this.components.state, this.targetCassette, SCENARIO_KEY_PREFIX + name, (stored) => {
      const current = parseScenario(name, stored);
      return serializeScenario({ name, state: state ?? current.state, data: data ?? current.data });
    });
    return this.getScenario(name);
  }

  async getTags(): Promise<readonly string[]> {
    const { stubSet } = await this.components.loadStubs();
    return loadActiveTags(this.components.state, this.targetCassette, stubSet.tags);
  }

  async setTags(input: unknown): Promise<readonly string[]> {
    const { tags } = await parseInput('Tags', { tags: input });
    await updateValue(this.components.state, this.targetCassette, TAGS_KEY, () => JSON.stringify(tags));
    return tags;
  }

  async recordings(query: unknown = {}): Promise<RecordingInfo[]> {
    const { search = '', offset = 0, limit = Infinity } = await parseInput('RecordingQuery', query);
    const browser = await this.components.loadRecordingBrowser();
    const outlines = await browser.listOutlines(this.cassette);
    const recordings = outlines.map(({ info }) => info);
    return recordings.filter((info) => matchesText(info, search)).slice(offset, offset + limit);
  }

  async services(): Promise<ServiceInfo[]> {
    const { stubSet } = await this.components.loadStubs();
    return listServices(this.components, stubSet, await this.listVisibleStubs());
  }
}
