/** Consecutive entries, by their indexes: from `from` up to, but not including, `to`. */
export interface EntryRange {
  readonly from: number;
  readonly to: number;
}

export function single(index: number): EntryRange {
  return { from: index, to: index + 1 };
}
