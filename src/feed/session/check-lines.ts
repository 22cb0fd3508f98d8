// Makes the CHECK lines of an offer, as bytes copied from its bundle.

import type { Octets } from "../../base/octets.ts";
import { viewOf } from "../../base/short-bytes.ts";
import { CommandLines } from "../../nntp/command-lines.ts";
import { MAX_MESSAGE_ID } from "../../nntp/message-id.ts";
import { BUNDLE_ENTRIES } from "../../queue/bundle.ts";
import type { Offer } from "../offer.ts";
import { SentCommands } from "./sent-commands.ts";

const CHECK = new CommandLines("CHECK");

const lines = Buffer.allocUnsafeSlow(BUNDLE_ENTRIES * (CHECK.overhead + MAX_MESSAGE_ID));

const view = viewOf(lines);

/** An offer's CHECK lines, which will go at `start`. */
export function checksFor({ lease, from, to, foundId }: Offer, start: number): [SentCommands, Octets] {
  const commands = new SentCommands("CHECK", from, start, to - from);
  if (foundId !== undefined) {
    commands.add(CHECK.overhead + foundId.length, 0);
    return [commands, `CHECK ${foundId}\r\n`];
  }
  let length = 0;
  for (let index = from; index < to; index++) {
    length = CHECK.write(view, length, lease.bundle, index);
    commands.add(length, 0);
  }
  return [commands, lines.toString("latin1", 0, length)];
}
