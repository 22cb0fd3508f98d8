// Counts the repairs that were made, and the articles that lacked one.

import type { RepairKind } from "../article/repair.ts";

/** Bounds the articles that are remembered, so that each is counted once. */
const REMEMBERED = 50_000;

export class RepairCounts {
  articles = 0;
  /** An article may count under several. */
  readonly byKind: Partial<Record<RepairKind, number>> = {};
  /** How many were not repaired, and are taken by innd only if they are. */
  wanting = 0;
  private readonly counted = new Set<string>();

  /** `key` is its message-id or its place, since each peer may find the same article wanting. */
  want(key: string): void {
    if (this.counted.has(key)) return;
    if (this.counted.size >= REMEMBERED) this.counted.clear();
    // A copy, since a slice would keep its whole bundle in memory.
    this.counted.add(Buffer.from(key).toString());
    this.wanting++;
  }

  add(kinds: readonly RepairKind[]): void {
    this.articles++;
    for (const kind of kinds) this.byKind[kind] = (this.byKind[kind] ?? 0) + 1;
  }
}
