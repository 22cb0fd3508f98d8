// The commands that are open on a streaming connection, and which of them a reply is about.
import { Deque } from "../base/deque.ts";
import type { Octets } from "../base/octets.ts";
import { CODE } from "../nntp/codes.ts";
import { replyMessageId } from "../nntp/reply-parser.ts";
import type { Offer } from "./offer.ts";

/** A reply about an article that is not open here. It is ignored. */
export const STRAY = "stray";
/** A reply that may be about any of several articles. Only a new connection settles that. */
export const IN_DOUBT = "in doubt";

export class Pipeline {
  private readonly open = new Deque<Offer>();
  /** Whether the peer has answered out of order. */
  private reorders = false;
  /** Whether replies and commands may have come apart since the last one that named its article. */
  private slipped = false;

  get length(): number {
    return this.open.length;
  }

  get oldest(): Offer | undefined {
    return this.open.at(0);
  }

  push(offer: Offer): void {
    this.open.push(offer);
  }

  /** Takes out the offer that the reply at `start`..`end` of `text` answers. */
  match(code: number, text: Octets, start: number, end: number): Offer | typeof STRAY | typeof IN_DOUBT {
    const oldest = this.open.at(0);
    // indexOf is four times as fast as startsWith here.
    if (oldest && fits(code, oldest) && text.indexOf(oldest.id, start + 4) === start + 4) {
      this.slipped = false;
      return this.open.shift() as Offer;
    }

    const id = replyMessageId(text.slice(start, end));
    const named =
      this.open.remove((offer) => offer.id === id && fits(code, offer)) ??
      this.open.remove((offer) => offer.id === id);
    if (named) {
      this.reorders ||= named !== oldest;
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
    return this.open.shift() as Offer;
  }

  drain(): Offer[] {
    return this.open.drain();
  }
}

/** Whether the RFC has this code as an answer to the offer's command. */
function fits(code: number, { command }: Offer): boolean {
  return (code === CODE.takethisTransferred || code === CODE.takethisRejected) === (command === "TAKETHIS");
}
