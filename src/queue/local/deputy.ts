// Feeders on brokers do not own their local queue, and yet add to it. While no instance owns it, one
// of them is its deputy, and relays what is in it.

import { dirname } from "node:path";
import { listens, Ownership, socketName } from "./owner.ts";
import { KEY } from "./records.ts";
import type { Table } from "./table.ts";

export class Deputy {
  private lock: Ownership | undefined;
  /** The last owner, who is known to have gone. */
  private departed: string | undefined;
  private acquiring: Promise<void> | undefined;

  constructor(private readonly table: Table) {}

  /** False from the moment that another instance becomes the owner. */
  get acting(): boolean {
    return this.lock !== undefined && socketName(this.table) === this.departed;
  }

  /** Becomes the deputy if there is neither one nor an owner. A failure only leaves things as they are. */
  acquire(): Promise<void> {
    const acquire = async (): Promise<void> => {
      const directory = dirname(this.table.path);
      const owner = socketName(this.table);
      if (this.acting || (await listens(directory, owner))) return;
      this.departed = owner;
      this.lock ??= await Ownership.acquire(this.table, directory, KEY.deputy);
    };
    this.acquiring ??= acquire()
      .catch(() => {})
      .finally(() => {
        this.acquiring = undefined;
      });
    return this.acquiring;
  }

  async resign(): Promise<void> {
    await this.acquiring;
    this.lock?.release();
    this.lock = undefined;
  }
}
