// Keeps a reader thread from being ended while it loads koffi, which would abort the whole process.

import { SECOND } from "../../base/units.ts";

const STATE = { new: 0, loading: 1, loaded: 2, ending: 3 };
/** Bounds the wait for a load, in case the program's own files are on a dead mount. */
const LONGEST_LOAD = 5 * SECOND;

export class LoadGuard {
  private readonly cell: Int32Array;

  constructor(readonly memory: SharedArrayBuffer = new SharedArrayBuffer(4)) {
    this.cell = new Int32Array(memory);
  }

  /** On the thread. Returns false, without calling `load`, if the thread is about to be ended. */
  run(load: () => unknown): boolean {
    if (Atomics.compareExchange(this.cell, 0, STATE.new, STATE.loading) !== STATE.new) return false;
    load();
    Atomics.store(this.cell, 0, STATE.loaded);
    Atomics.notify(this.cell, 0);
    return true;
  }

  /** On the main thread. When this returns, the thread may be ended. */
  close(): void {
    Atomics.compareExchange(this.cell, 0, STATE.new, STATE.ending);
    Atomics.wait(this.cell, 0, STATE.loading, LONGEST_LOAD);
  }
}
