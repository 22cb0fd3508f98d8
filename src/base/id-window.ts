import type { Packed } from "./packed.ts";
import { KIB } from "./units.ts";
import { viewOf } from "./words.ts";

const SIZE = 32 * KIB;

/** The ids of packed entries as bytes. Asked for in order, hundreds come with one copy. */
export class IdWindow {
  private readonly bytes = Buffer.allocUnsafeSlow(SIZE);
  readonly view = viewOf(this.bytes);
  private bounds: Packed["bounds"] | undefined = undefined;
  private start = 0;

  /** Where in `view` an entry's id is, until the next call. */
  locate({ text, bounds }: Packed, index: number): number {
    const id = bounds[3 * index] as number;
    if (bounds !== this.bounds || id < this.start || (bounds[3 * index + 1] as number) > this.start + SIZE) {
      this.bytes.write(text.slice(id, id + SIZE), "latin1");
      this.bounds = bounds;
      this.start = id;
    }
    return id - this.start;
  }
}
