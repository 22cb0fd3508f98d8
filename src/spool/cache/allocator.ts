// Hands out ranges of the cache's memory, lowest first, so that the same few pages stay in use.

export interface MemoryRange {
  start: number;
  end: number;
}

export class Allocator {
  /** In order, and never touching. */
  private readonly free: MemoryRange[];

  constructor(size: number) {
    this.free = [{ start: 0, end: size }];
  }

  /** The first gap of at least `least` bytes before `limit`, cut to `most`. */
  allocate(least: number, most: number, limit: number = Infinity): MemoryRange | undefined {
    const index = this.free.findIndex((gap) => Math.min(gap.end, limit) - gap.start >= least);
    const gap = this.free[index];
    if (!gap) return undefined;
    const memory = { start: gap.start, end: Math.min(gap.end, limit, gap.start + Math.max(least, most)) };
    gap.start = memory.end;
    if (gap.start === gap.end) this.free.splice(index, 1);
    return memory;
  }

  release(start: number, end: number): void {
    if (start === end) return;
    const found = this.free.findIndex((gap) => gap.start >= end);
    const index = found < 0 ? this.free.length : found;
    const before = this.free[index - 1];
    const after = this.free[index];
    if (before?.end === start && after?.start === end) {
      before.end = after.end;
      this.free.splice(index, 1);
    } else if (before?.end === start) before.end = end;
    else if (after?.start === end) after.start = start;
    else this.free.splice(index, 0, { start, end });
  }
}
