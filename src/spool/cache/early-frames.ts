// Frames that a source has made while it read new files for their message-ids. They wait here until a peer
// leases their entries, and then become a region of the cache, so each file is opened once.
//
// That works only while a peer is connected and keeps up. A source that is ahead waits for memory as long as frames are being
// taken. Once none is, it goes on without, and its articles are read again when their turn comes.

import type { PackedEntries } from "../../base/packed-entries.ts";
import { MIB, SECOND } from "../../base/units.ts";
import type { Bundle } from "../../queue/bundle.ts";
import type { MemoryRange } from "./allocator.ts";

/** Bounds the memory of the frames that are being made or wait here. */
const MOST_BYTES = 10 * MIB;
/** What one job gets. */
const JOB_BYTES = 2.25 * MIB;
/** For fewer, a second read costs nothing that shows, and notices a file that has changed meanwhile. */
const FEWEST_FILES = 100;
/** Peers do not keep up if no frames are taken for this long. */
const PATIENCE = SECOND / 10;
/** After this long, frames that no peer wants are dropped, since their files may have changed or gone. */
export const EARLY_FRAMES_KEPT = SECOND;

/** The frames of a page's entries. Each array is indexed by entry, and a frame may be empty. */
export interface PageFrames extends MemoryRange {
  origin: string;
  entries: PackedEntries;
  starts: number[];
  ends: number[];
  doubledDots: Map<number, number[]>;
}

export class EarlyFrames {
  private readonly waiting = new Map<PageFrames, NodeJS.Timeout>();
  private bytes = 0;
  private keepingUp = true;
  private readonly waiters = new Set<() => void>();

  constructor(
    private readonly allocate: (bytes: number) => MemoryRange | undefined,
    private readonly free: (memory: MemoryRange) => void,
  ) {}

  /** Memory for the frames of so many files, if any is to be had. It must go to `release` or to `keep`. */
  async reserve(files: number): Promise<MemoryRange | undefined> {
    if (files < FEWEST_FILES) return undefined;
    while (this.keepingUp && this.bytes + JOB_BYTES > MOST_BYTES) this.keepingUp = await this.change();
    const memory = this.bytes + JOB_BYTES > MOST_BYTES ? undefined : this.allocate(JOB_BYTES);
    if (memory) this.bytes += JOB_BYTES;
    return memory;
  }

  release(memory: MemoryRange): void {
    this.free(memory);
    this.handOver(memory);
  }

  /** Call this before the entries are committed. */
  keep(frames: PageFrames): void {
    const expire = (): void => {
      this.waiting.delete(frames);
      this.release(frames);
    };
    this.waiting.set(frames, setTimeout(expire, EARLY_FRAMES_KEPT).unref());
  }

  /** The frames of a bundle's entries, if they are here. Their memory is then the caller's. */
  take({ text, origin }: Bundle): PageFrames | undefined {
    for (const [frames, timer] of this.waiting) {
      if (frames.entries.text !== text || frames.origin !== origin) continue;
      clearTimeout(timer);
      this.waiting.delete(frames);
      this.keepingUp = true;
      this.handOver(frames);
      return frames;
    }
    return undefined;
  }

  private handOver({ start, end }: MemoryRange): void {
    this.bytes -= end - start;
    for (const waiter of this.waiters) waiter();
  }

  /** Resolves to whether some memory came back in time. */
  private change(): Promise<boolean> {
    return new Promise((resolve) => {
      const end = (inTime: boolean): void => {
        clearTimeout(timer);
        this.waiters.delete(waiter);
        resolve(inTime);
      };
      const waiter = (): void => end(true);
      const timer = setTimeout(end, PATIENCE, false);
      this.waiters.add(waiter);
    });
  }
}
