// Each peer's share of the brokers' storage. What does not fit in it waits in the local queue.
//
// The brokers do not tell a client how much they can store. So when they turn out to be full, half of
// what the queue has there is divided among the peers, and the rest is taken back.

import type { Clock } from "../../base/clock.ts";
import { HOUR, KIB, MIB } from "../../base/units.ts";
import type { LocalQueue } from "../local/local-queue.ts";
import { marksOnly } from "../queue.ts";
import { KEPT_LANES, type Lane } from "./layout.ts";
import type { Messages, Stored } from "./messages.ts";
import { total, type Usage } from "./streams.ts";

/** A peer's share while the brokers have room. */
const USUAL_SHARE = 64 * MIB;
/** A share is never reduced below this, so that something always moves. */
const LEAST_SHARE = 16 * KIB;
/** How long a reduced share lasts. The brokers may have been given more room by then. */
const REDUCED_FOR = HOUR;
const MARK = "~share";
/** Bounds what is taken back in one local transaction. */
const AT_ONCE = { messages: 64, bytes: 4 * MIB };
/** The part of a share that a backlog may fill. The rest is for news that has just arrived. */
export const BACKLOG_PART = 3 / 4;
/** Lanes whose entries may stay for days, though the peer is taking others. */
const SLOW_LANES: readonly Lane[] = [...KEPT_LANES, "deferred"];

export class Shares {
  /** How often `divide` has made room. */
  divisions = 0;
  private dividing: Promise<boolean> | undefined;

  constructor(
    private readonly local: LocalQueue,
    private readonly messages: Messages,
    private readonly clock: Clock,
  ) {}

  /** In bytes. Half of a stream's own limit is left for receipts and for entries that change lanes. */
  of({ limits }: Usage): number {
    const [bytes = USUAL_SHARE, time = 0] = this.local.marks.get(MARK)?.split(" ").map(Number) ?? [];
    const reduced = Math.abs(this.clock.latest() - time) < REDUCED_FOR;
    return Math.min(reduced ? bytes : USUAL_SHARE, limits.bytes / 2);
  }

  /** How much of its share a stream uses, where 1 is all. */
  used(usage: Usage): number {
    return Math.max(usage.bytes / this.of(usage), usage.messages / (usage.limits.messages / 2));
  }

  /** For when the brokers are full. Resolves to whether it has made room. */
  divide(): Promise<boolean> {
    this.dividing ??= this.reduce().finally(() => {
      this.dividing = undefined;
    });
    return this.dividing;
  }

  /** For when a share is full. Takes back entries that are going nowhere, if they are most of it. */
  async clearSlowLanes(peer: string, usage: Usage): Promise<boolean> {
    const { counts, bytes } = usage;
    if (2 * SLOW_LANES.reduce((sum, lane) => sum + counts[lane], 0) <= total(counts)) return false;
    let freed = 0;
    for (const lane of SLOW_LANES) freed += await this.takeBack(peer, bytes / 2 - freed, lane);
    return freed > 0;
  }

  private async reduce(): Promise<boolean> {
    const { local, messages } = this;
    const peers = [...new Set([...(await messages.streams.peers()), ...local.peers()])];
    const streams = await Promise.all(
      peers.map(async (peer) => ({ peer, ...(await messages.streams.usage(peer)) })),
    );
    const stored = streams.reduce((sum, { bytes }) => sum + bytes, 0);
    const share = Math.min(USUAL_SHARE, Math.max(LEAST_SHARE, Math.floor(stored / 2 / peers.length)));
    const over = streams.filter(({ bytes, counts }) => bytes > share && total(counts) > 0);
    if (over.length === 0) return false;
    await local.append(marksOnly([[MARK, `${share} ${this.clock.latest()}`]]));
    for (const { peer, bytes, first, last } of over) {
      // The newest first, since the oldest are next to be sent and may be in a feeder's hands.
      const after = Math.floor(first + ((last - first) * share) / bytes);
      await this.takeBack(peer, Infinity, undefined, after, last);
      await this.takeBack(peer, (await messages.streams.usage(peer)).bytes - 2 * share);
    }
    this.divisions++;
    return true;
  }

  /** Moves about `wanted` bytes into the local queue, and resolves to how many it did. */
  private async takeBack(
    peer: string,
    wanted: number,
    lane?: Lane,
    after: number = 0,
    last: number = Infinity,
  ): Promise<number> {
    const taken: Stored[] = [];
    let [bytes, moved] = [0, 0];
    for await (const stored of wanted > 0 ? this.messages.walk(peer, lane, after) : []) {
      if (stored.sequence > last) break;
      bytes += stored.bundle.bytes;
      if (taken.push(stored) >= AT_ONCE.messages || bytes - moved >= AT_ONCE.bytes) {
        await this.messages.takeBack(peer, taken.splice(0));
        moved = bytes;
      }
      if (bytes >= wanted) break;
    }
    await this.messages.takeBack(peer, taken);
    return bytes;
  }
}
