/** A range of offsets in a string. `end` is exclusive. */
export interface Span {
  readonly start: number;
  readonly end: number;
}
