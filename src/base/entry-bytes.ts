import type { PackedEntries } from "./packed-entries.ts";
import { viewOf } from "./short-bytes.ts";
import { KIB } from "./units.ts";

const SIZE = 32 * KIB;

/** Short parts of packed entries as bytes. Asked for in order, hundreds come with one copy. */
export class EntryBytes {
  private readonly bytes = Buffer.allocUnsafeSlow(SIZE);
  readonly view = viewOf(this.bytes);
  /** Stands for the entries whose text is held. */
  private bounds: PackedEntries["bounds"] | undefined = undefined;
  private start = 0;

  /** Where in `view` that part of the entries' text is, until the next call. */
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
