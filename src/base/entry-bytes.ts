// Gives message-ids and references as bytes. They are held as a string, and copying each by itself would be
// slow, so a stretch of hundreds is copied at once.

import type { PackedEntries } from "./packed-entries.ts";
import { viewOf } from "./short-bytes.ts";
import { KIB } from "./units.ts";

/** How much of the string is copied at a time. */
const SIZE = 32 * KIB;

export class EntryBytes {
  private readonly bytes = Buffer.allocUnsafeSlow(SIZE);
  readonly view = viewOf(this.bytes);
  /** Identifies the entries whose text is in `bytes`. */
  private bounds: PackedEntries["bounds"] | undefined = undefined;
  private start = 0;

  /** Returns where `start`..`end` of the entries' text is in `view`. That holds until the next call. */
  locate({ text, bounds }: PackedEntries, start: number, end: number): number {
    if (bounds !== this.bounds || start < this.start || end > this.start + SIZE) {
      this.bytes.write(text.slice(start, start + SIZE), "latin1");
      this.bounds = bounds;
      this.start = start;
    }
    return start - this.start;
  }

  locateId(entries: PackedEntries, index: number): number {
    return this.locate(entries, entries.bounds[3 * index] as number, entries.bounds[3 * index + 1] as number);
  }
}
