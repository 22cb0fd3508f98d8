// While a thread's reads go to the disk, tells the kernel which articles come next, so that the disk works on
// many at once. While they come from the page cache that would only cost time, and is not done.

import { blocksRead } from "../../os/page-cache.ts";
import type { Store } from "../stores/store.ts";

/** While the spool is warm, that is checked once for this many articles. */
const WARM_STEP = 16;
/** While it is cold, this many are asked for at a time. */
const COLD_STEP = 256;

export class Prefetch {
  private blocks = 0;
  private store: Store | undefined;
  /** The entry before which it looks again. */
  private next = 0;

  /** Call this before each of a store's entries is read, in order. */
  before(store: Store, index: number): void {
    if (store === this.store && index < this.next) return;
    const blocks = blocksRead();
    const cold = blocks !== this.blocks;
    this.blocks = blocks;
    this.store = store;
    this.next = index + (cold ? COLD_STEP : WARM_STEP);
    if (cold) store.prefetch(index, this.next);
  }
}
