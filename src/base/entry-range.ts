/** Neighbouring entries of one list: `from`, and those after it that are before `to`. */
export interface Run {
  readonly from: number;
  readonly to: number;
}

export function single(index: number): Run {
  return { from: index, to: index + 1 };
}
