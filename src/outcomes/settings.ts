import { DAY } from "../base/units.ts";

/** The bounds of the record of each article's outcome. With a size of 0, only the daily totals are kept. */
export interface RecordLimits {
  maxAge: number;
  maxSize: number;
}

export const DEFAULT_LIMITS: RecordLimits = { maxAge: 7 * DAY, maxSize: 256e6 };
