// The commands that await their replies on a streaming connection, and which of them a reply is about.
// Replies that come in order with a usual code are matched as bytes, many at once; any other is parsed.

import { EntryBytes } from "../../base/entry-bytes.ts";
import type { Octets } from "../../base/octets.ts";
import { idLengthAt } from "../../base/packed-entries.ts";
import { sameBytes } from "../../base/short-bytes.ts";
import { CODE } from "../../nntp/codes.ts";
import { replyMessageId } from "../../nntp/reply-parser.ts";
import { type Offer, Offers } from "../offer.ts";
import type { SentCommands } from "./sent-commands.ts";

/** A reply about an article that is not open here. It is ignored. */
export const STRAY = "stray";
/** A reply that may be about any of several articles. Only a new connection settles that. */
export const IN_DOUBT = "in doubt";

/** For each command, the codes whose replies need no parsing, by the first four bytes of their line. */
const PLAIN = {
  CHECK: openings(CODE.checkWanted, CODE.checkNotWanted),
  TAKETHIS: openings(CODE.takethisTransferred),
  IHAVE: openings(),
};
/** A reply with more text than this after its message-id is left to the parser. */
const LONGEST_COMMENT = 200;

const ids = new EntryBytes();

/** Consecutive replies with one code, and the entries that they answer. */
export interface PlainReplies {
  offer: Offer;
  code: number;
  /** Where its last line ends. */
  end: number;
}

export class Pipeline {
  private readonly open = new Offers();
  /** Whether the peer has answered out of order. */
  private reorders = false;
  /** Whether a reply may have been lost or added since the last one that named its article. */
  private slipped = false;

  /** In entries. */
  get length(): number {
    return this.open.length;
  }

  get oldest(): Offer | undefined {
    return this.open.first;
  }

  push(offer: Offer): void {
    this.open.push(offer);
  }

  /**
   * Takes out the oldest entries if the lines from `start` on answer them in order, with one plain code.
   * Nearly all replies go this way. `handed` is how many of the connection's bytes the peer can have seen.
   */
  takePlainReplies(bytes: DataView, start: number, handed: number): PlainReplies | undefined {
    const offer = this.open.first;
    if (!offer || offer.foundId !== undefined || start + 4 > bytes.byteLength) return undefined;
    const commands = offer.commands as SentCommands;
    const opening = bytes.getInt32(start, true);
    const code = PLAIN[commands.name].get(opening);
    // The text of a refusal can matter for an article that was offered before.
    if (!code || (offer.repeated && code === CODE.checkNotWanted)) return undefined;
    const { bundle } = offer.lease;
    let index = offer.from;
    let at = start;
    for (; index < offer.to && commands.endOffsetOf(index) <= handed; index++) {
      const length = idLengthAt(bundle, index);
      const end = length < 4 ? 0 : lineEnd(bytes, at + 4 + length);
      if (
        end === 0 ||
        bytes.getInt32(at, true) !== opening ||
        !sameBytes(bytes, at + 4, ids.view, ids.locateId(bundle, index), length)
      )
        break;
      at = end;
    }
    if (at === start) return undefined;
    this.slipped = false;
    return { offer: this.open.shift(index - offer.from), code, end: at };
  }

  /** Takes out the entry that a reply answers. */
  match(code: number, line: Octets): Offer | typeof STRAY | typeof IN_DOUBT {
    const { oldest } = this;
    if (oldest && fits(code, oldest) && line.startsWith(oldest.id, 4)) {
      this.slipped = false;
      return this.open.shift(1);
    }

    const id = replyMessageId(line);
    const oldestEnd = oldest?.endOffset;
    const named =
      this.open.remove((offer) => offer.id === id && fits(code, offer)) ??
      this.open.remove((offer) => offer.id === id);
    if (named) {
      this.reorders ||= named.endOffset !== oldestEnd;
      return named;
    }
    // A server that finds an id malformed may well quote it mangled.
    if (!oldest || (id !== undefined && code !== CODE.syntaxError)) {
      this.slipped = true;
      return STRAY;
    }
    if ((this.slipped || this.reorders) && this.open.length > 1) return IN_DOUBT;
    // Having turned down the TAKETHIS line, it may go on to answer each line of the article.
    this.slipped ||= code === CODE.syntaxError && oldest.command === "TAKETHIS";
    return this.open.shift(1);
  }

  takeAll(): Offer[] {
    return this.open.takeAll();
  }
}

/** Where the line ends that `from` is in, or 0 if that is not near. */
function lineEnd(bytes: DataView, from: number): number {
  const end = Math.min(bytes.byteLength, from + LONGEST_COMMENT);
  for (let at = from; at < end; at++) if (bytes.getUint8(at) === 10) return at + 1;
  return 0;
}

function openings(...codes: number[]): Map<number, number> {
  return new Map(codes.map((code) => [Buffer.from(`${code} `).readInt32LE(), code]));
}

/** Whether the RFC has this code as an answer to the offer's command. */
function fits(code: number, { command }: Offer): boolean {
  return (code === CODE.takethisTransferred || code === CODE.takethisRejected) === (command === "TAKETHIS");
}
