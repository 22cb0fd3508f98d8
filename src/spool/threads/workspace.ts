// The part of the shared memory that is one reader thread's own. The SIMD kernel can work only on that
// memory.

import type { SharedMemory } from "../../article/kernel.ts";
import { WireEncoder } from "../../article/wire.ts";
import { KIB, MIB } from "../../base/units.ts";

/** The room in each of a workspace's two areas. */
export const AREA = MIB + 16 * KIB;
/** Before and after each area, since the kernel reads and writes a little beyond its range. */
const PADDING = 4 * KIB;
export const WORKSPACE_BYTES = 2 * (AREA + 2 * PADDING);

export class Workspace {
  readonly encoder: WireEncoder;
  /** A view of all the shared memory, as `encoder.bytes` is. */
  readonly view: DataView;
  /** For an article that is only looked at, or that the kernel will have to copy anyway. */
  readonly scratch: number;
  /** For many neighbouring articles at once. */
  readonly window: number;

  /** What `blocksRead` gave when a store last asked. */
  blocksRead = 0;
  /** Of the last article that was read, as a guess at the next. */
  lastLength = 0;

  constructor(memory: SharedMemory, kernel: object, start: number) {
    this.encoder = new WireEncoder(memory, kernel);
    this.view = new DataView(memory.buffer);
    this.scratch = start + PADDING;
    this.window = this.scratch + AREA + 2 * PADDING;
    this.encoder.bytes[this.scratch - 1] = 10;
  }
}
