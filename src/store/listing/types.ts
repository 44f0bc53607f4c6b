// These types are JSON in the admin API, and part of the package's declarations. They must not depend on Node's types.

/** The summary of one leaf in a list of recordings. */
export interface RecordingInfo {
  readonly file: string;
  readonly cassette?: string;
  readonly method: string;
  readonly target: string;
  readonly operation?: string;
  readonly statuses: readonly number[];
  readonly recorded: string;
}

/** A file and an index into its `exchanges`. One file can contain several leaves after the matching rules change. */
export interface ExchangeLocation {
  readonly file: string;
  readonly index: number;
}

export interface TreeNode {
  readonly selector: string;
  readonly value: string;
  readonly children: TreeNode[];
  leaf?: {
    files: string[];
    statuses: number[];
    places: ExchangeLocation[];
    /** In a grouped tree, the number of leaves that this node merges. */
    recordings?: number;
  };
}
