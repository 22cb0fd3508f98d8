/** The bounds of the record of each article's outcome. With a size of 0, only the daily totals are kept. */
export interface RecordLimits {
  maxAge: number;
  maxSize: number;
}
