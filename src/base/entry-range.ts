/** Neighbouring entries of one list: `from`, and those after it that are before `to`. */
export interface EntryRange {
  readonly from: number;
  readonly to: number;
}

export function single(index: number): EntryRange {
  return { from: index, to: index + 1 };
}
