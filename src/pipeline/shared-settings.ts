import { randomUUID } from 'node:crypto';
import { getErrorCode } from '../exchange/errors.js';
import { type State, STATE_UNAVAILABLE_CODE, updateValue } from '../state/state.js';

const REVISION_KEY = 'revision';

/**
 * The settings that the admin API changes for all replicas: the mode, the default cassette and the runtime stubs.
 * They are stored in `State`, and each process detects a change by reading one revision key.
 */
export class SharedSettings {
  #revision: string | undefined;
  #lastRefresh: Promise<void> = Promise.resolve();

  /** @param apply receives all values whenever the revision has changed */
  constructor(
    private readonly state: State,
    private readonly apply: (values: ReadonlyMap<string, string>) => Promise<void>,
  ) {}

  async refresh(): Promise<void> {
    const revision = await this.state.get(null, REVISION_KEY);
    if (revision === this.#revision) return;
    const refresh = this.#lastRefresh.then(async () => {
      if (revision === this.#revision) return;
      const values = await this.state.getAll(null);
      await this.apply(values);
      this.#revision = values.get(REVISION_KEY);
    });
    this.#lastRefresh = refresh.catch(() => undefined);
    await refresh;
  }

  /** Like `refresh`, but keeps the current values while `State` is unreachable, since nobody can change them then. */
  refreshIfAvailable(): Promise<void> {
    return this.refresh().catch((error: unknown) => {
      if (getErrorCode(error) !== STATE_UNAVAILABLE_CODE) throw error;
    });
  }

  /** Runs `change` and publishes a new revision. This process has applied it by the time the promise resolves. */
  async update<T>(change: (state: State) => Promise<T>): Promise<T> {
    try {
      return await change(this.state);
    } finally {
      // A counter would repeat earlier revisions after the state is flushed.
      await updateValue(this.state, null, REVISION_KEY, () => randomUUID());
      await this.refresh();
    }
  }
}
