/** What the interceptors of one chain do, for those that adapt to the others. */
export interface Policy {
  readonly stubs: boolean;
  readonly replays: boolean;
  readonly forwards: boolean;
  /** `new` saves only into leaves that were empty before this run; `always` also replaces the others. */
  readonly saves: 'never' | 'new' | 'always';
}
