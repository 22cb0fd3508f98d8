// A relay for each peer, in the one instance that relays from a local queue: its owner, or else its deputy.

import { getOrSet } from "../../base/maps.ts";
import { Deputy } from "../local/deputy.ts";
import { Relay, type RelayContext } from "./relay.ts";

export class Relays {
  private readonly relays = new Map<string, Relay>();
  /** The peers that this instance has fed or queued for. One that only looks at the queue has none. */
  private readonly served = new Set<string>();
  private readonly deputy: Deputy;
  private owner = false;
  private stopped = false;

  constructor(private readonly context: Omit<RelayContext, "allowed">) {
    this.deputy = new Deputy(context.local.table);
  }

  own(): void {
    this.owner = true;
    void this.deputy.resign();
    void this.tick();
  }

  serve(peer: string): void {
    this.served.add(peer);
  }

  wake(peer: string): void {
    if (this.allowed) this.relayOf(peer).wake();
  }

  /** Also finds what other processes have added. */
  async tick(): Promise<void> {
    for (const relay of await this.all()) relay.wake();
  }

  async settle(): Promise<void> {
    await Promise.all((await this.all()).map((relay) => relay.settle()));
  }

  /** Runs `work` while none of the peer's entries is on its way. Does nothing in an instance that does not relay. */
  async alone<T>(peer: string, work: () => Promise<T>): Promise<T | undefined> {
    return this.allowed ? this.relayOf(peer).alone(work) : undefined;
  }

  stop(): Promise<void> {
    this.stopped = true;
    return this.deputy.resign();
  }

  private get allowed(): boolean {
    return !this.stopped && (this.owner || this.deputy.acting);
  }

  private async all(): Promise<Relay[]> {
    if (!this.owner && !this.stopped && this.served.size > 0) await this.deputy.acquire();
    if (this.allowed) for (const peer of [...this.context.local.peers(), ...this.served]) this.relayOf(peer);
    return [...this.relays.values()];
  }

  private relayOf(peer: string): Relay {
    // Closing the queue fails whatever is under way, and that is no trouble to report.
    const result: RelayContext["result"] = (_, error) => this.stopped || this.context.result(peer, error);
    const allowed = (): boolean => this.allowed;
    return getOrSet(this.relays, peer, () => new Relay(peer, { ...this.context, allowed, result }));
  }
}
