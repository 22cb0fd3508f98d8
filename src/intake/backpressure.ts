// Holds back a source that puts whole articles into the queue, as an archive does, while it is far ahead of
// all its peers. Otherwise the archive would be copied into the queue whole.

import Denque from "denque";
import { MIB } from "../base/units.ts";
import type { Queue } from "../queue/queue.ts";

/** How many bytes of one source may wait in the queue for the fastest of its peers. */
const MOST_BYTES = 64 * MIB;

export class Backpressure {
  private readonly pages = new Denque<{ time: number; bytes: number }>();
  private bytes = 0;

  constructor(
    private readonly queue: Queue,
    readonly peers: () => readonly string[],
  ) {}

  /** `time` must be no earlier than the time that the queue gave the entries. */
  add(time: number, bytes: number): void {
    this.pages.push({ time, bytes });
    this.bytes += bytes;
  }

  get tooFarAhead(): boolean {
    if (this.bytes < MOST_BYTES) return false;
    const fronts = this.peers().map((peer) => this.queue.oldestUntried(peer) ?? Infinity);
    const front = fronts.length === 0 ? Infinity : Math.max(...fronts);
    while ((this.pages.peekFront()?.time ?? Infinity) < front) this.bytes -= this.pages.shift()?.bytes ?? 0;
    return this.bytes >= MOST_BYTES;
  }
}
