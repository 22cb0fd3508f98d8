// What has been written for a run of entries, and where each command ends in the connection's bytes.

import type { Octets } from "../../base/octets.ts";
import { viewOf } from "../../base/short-bytes.ts";
import { CommandLines } from "../../nntp/command-lines.ts";
import { MAX_MESSAGE_ID } from "../../nntp/message-id.ts";
import { BATCH_ENTRIES } from "../../queue/bundle.ts";
import type { Offer } from "../offer.ts";

export class Commands {
  count = 0;
  /** Two for each: where it ends, counted from `start`, and the length of its data block. */
  private readonly lengths: number[];

  constructor(
    readonly name: "CHECK" | "TAKETHIS" | "IHAVE",
    /** The index of the first entry. */
    private readonly first: number,
    private readonly start: number,
    expected: number = 1,
  ) {
    this.lengths = new Array(2 * expected);
  }

  add(end: number, size: number): void {
    this.lengths[2 * this.count] = end;
    this.lengths[2 * this.count++ + 1] = size;
  }

  markOf(index: number): number {
    return this.start + (this.lengths[2 * (index - this.first)] as number);
  }

  sizeOf(index: number): number {
    return this.lengths[2 * (index - this.first) + 1] as number;
  }
}

const CHECK = new CommandLines("CHECK");
const lines = Buffer.allocUnsafeSlow(BATCH_ENTRIES * (CHECK.overhead + MAX_MESSAGE_ID));
const view = viewOf(lines);

/** An offer's CHECK lines, which will go at `start`. */
export function checksFor({ lease, from, to, foundId }: Offer, start: number): [Commands, Octets] {
  const commands = new Commands("CHECK", from, start, to - from);
  if (foundId !== undefined) {
    commands.add(CHECK.overhead + foundId.length, 0);
    return [commands, `CHECK ${foundId}\r\n`];
  }
  let length = 0;
  for (let index = from; index < to; index++) {
    length = CHECK.write(view, length, lease.batch, index);
    commands.add(length, 0);
  }
  return [commands, lines.toString("latin1", 0, length)];
}
