// Gives message-ids as bytes. They are held as a string, and copying each by itself would be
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

  /** Returns where an entry's message-id is in `view`. That holds until the next call. */
  locateId({ text, bounds }: PackedEntries, index: number): number {
    const start = bounds[3 * index] as number;
    const end = bounds[3 * index + 1] as number;
    if (bounds !== this.bounds || start < this.start || end > this.start + SIZE) {
      this.bytes.write(text.slice(start, start + SIZE), "latin1");
      this.bounds = bounds;
      this.start = start;
    }
    return start - this.start;
  }
}
