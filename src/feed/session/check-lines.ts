// Makes the CHECK lines of an offer, as bytes copied from its bundle.

import type { Octets } from "../../base/octets.ts";
import { viewOf } from "../../base/short-bytes.ts";
import { CommandLines } from "../../nntp/command-lines.ts";
import { MAX_MESSAGE_ID } from "../../nntp/message-id.ts";
import { BATCH_ENTRIES } from "../../queue/bundle.ts";
import type { Offer } from "../offer.ts";
import { Commands } from "./sent-commands.ts";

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
