// The server's side of one connection: RFC 3977's transit commands, and RFC 4644.

import type { Socket } from "node:net";
import { MAX_ARTICLE_BYTES } from "../article/headers.ts";
import { cause } from "../base/errors.ts";
import { type Octets, toOctets } from "../base/octets.ts";
import { VERSION } from "../base/package.ts";
import { isMessageId } from "../nntp/message-id.ts";
import type { SinkSettings } from "./settings.ts";

/** The longest command line, by RFC 3977, 3.1. */
const MAX_COMMAND = 512;
const TERMINATOR = "\r\n.\r\n";

/** What the connections of one sink share. */
export interface SessionOwner {
  readonly settings: SinkSettings;
  readonly counts: Record<"refused" | "rejected" | "bytes", number>;
  wants(id: Octets): boolean;
  accept(id: Octets, block: Octets): void;
}

interface Incoming {
  /** Empty after a TAKETHIS with a bad argument, whose article must still be read. */
  id: Octets;
  byIhave: boolean;
  pieces: Octets[];
  length: number;
}

export class SinkSession {
  private unparsed: Octets = "";
  private replies = "";
  private incoming: Incoming | undefined;
  private overlong = false;
  private closing = false;

  constructor(
    private readonly sink: SessionOwner,
    private readonly socket: Socket,
  ) {}

  start(): void {
    const { socket } = this;
    socket.on("error", () => socket.destroy()).on("drain", () => socket.resume());
    socket.on("data", (chunk: Buffer) => this.receive(chunk));
    socket.on("end", () => {
      this.closing = true;
      this.flush();
    });
    this.reply(`201 newspump sink ${VERSION} ready, posting prohibited`);
    this.flush();
  }

  private get streams(): boolean {
    return this.sink.settings.legacy === "none" || this.sink.settings.legacy === "mode-stream";
  }

  private receive(chunk: Buffer): void {
    if (this.closing) return;
    const text = this.unparsed + chunk.toString("latin1");
    let at = 0;
    this.sink.counts.bytes += chunk.length;
    while (!this.closing) {
      if (this.incoming) {
        // The line end before the article counts towards the terminator, so an article may be empty.
        const found = text.indexOf(TERMINATOR, at);
        const end = found < 0 ? Math.max(at, text.length - TERMINATOR.length + 1) : found + 2;
        this.keep(this.incoming, text.slice(at, end));
        at = found < 0 ? end : found + TERMINATOR.length;
        if (found < 0) break;
        this.finish(this.incoming);
        continue;
      }
      const lineFeed = text.indexOf("\n", at);
      this.overlong ||= (lineFeed < 0 ? text.length : lineFeed + 1) - at > MAX_COMMAND;
      if (lineFeed < 0) {
        if (this.overlong) at = text.length;
        break;
      }
      const line = text.slice(at, lineFeed).trim();
      if (this.overlong) this.reply("501 The command line is too long");
      else this.command(line.split(/[ \t]+/));
      this.overlong = false;
      at = this.incoming ? lineFeed - 1 : lineFeed + 1;
    }
    this.unparsed = text.slice(at);
    this.flush();
  }

  private command([word = "", ...args]: Octets[]): void {
    const { sink, streams } = this;
    const keyword = word.toUpperCase();
    const id = args.length === 1 && isMessageId(args[0] as Octets) ? (args[0] as Octets) : "";
    const hasCapabilities = sink.settings.legacy === "none" || sink.settings.legacy === "ihave";
    if (keyword === "TAKETHIS" && streams) this.incoming = { id, byIhave: false, pieces: [], length: 0 };
    else if (keyword === "IHAVE" || (keyword === "CHECK" && streams)) this.offer(id, keyword === "IHAVE");
    else if (keyword === "CAPABILITIES" && hasCapabilities) {
      const feeds = streams ? ["IHAVE", "STREAMING"] : ["IHAVE"];
      this.reply("101 Capability list:", "VERSION 2", `IMPLEMENTATION newspump ${VERSION}`, ...feeds, ".");
    } else if (keyword === "MODE" && sink.settings.legacy !== "rfc977") {
      const permitted = streams && args.join(" ").toUpperCase() === "STREAM";
      this.reply(permitted ? "203 Streaming permitted" : "501 Unknown MODE variant");
    } else if (keyword !== "HELP" && keyword !== "QUIT") this.reply("500 Unknown command");
    else if (args.length > 0) this.reply("501 That command takes no argument");
    else if (keyword === "HELP") {
      const streaming = streams ? ["MODE STREAM", "CHECK message-id", "TAKETHIS message-id"] : [];
      const optional = hasCapabilities ? ["CAPABILITIES", ...streaming] : streaming;
      this.reply("100 Commands:", ...optional, "IHAVE message-id", "HELP", "QUIT", ".");
    } else {
      this.reply("205 Goodbye");
      this.closing = true;
    }
  }

  private offer(id: Octets, byIhave: boolean): void {
    if (id === "") this.reply("501 That is not a message-id");
    else if (this.sink.wants(id)) {
      this.reply(byIhave ? "335 Send it" : `238 ${id}`);
      if (byIhave) this.incoming = { id, byIhave, pieces: [], length: 0 };
    } else {
      this.sink.counts.refused++;
      this.reply(byIhave ? "435 Not wanted" : `438 ${id}`);
    }
  }

  private keep(incoming: Incoming, text: Octets): void {
    incoming.length += text.length;
    if (this.sink.settings.store !== undefined && incoming.length <= 2 * MAX_ARTICLE_BYTES)
      incoming.pieces.push(text);
  }

  private finish({ id, byIhave, pieces, length }: Incoming): void {
    const { sink } = this;
    this.incoming = undefined;
    if (id === "") {
      this.reply("501 That is not a message-id");
      return;
    }
    const badSize = (length <= 2 && "Empty") || (length > 2 * MAX_ARTICLE_BYTES && "Too large");
    const objection = badSize || (!sink.wants(id) && "Not wanted");
    if (objection) {
      sink.counts.rejected++;
      this.reply(byIhave ? `437 ${objection}` : `439 ${id} ${objection}`);
      return;
    }
    try {
      sink.accept(id, pieces.join("").slice(2));
      this.reply(byIhave ? "235 Article transferred" : `239 ${id}`);
    } catch (error) {
      // RFC 4644, 2.5.2: TAKETHIS has no way to say "later" but to hang up.
      this.reply(`${byIhave ? 436 : 400} Cannot store it: ${toOctets(cause(error))}`);
      this.closing = !byIhave;
    }
  }

  private reply(...lines: Octets[]): void {
    for (const line of lines) this.replies += `${line}\r\n`;
  }

  private flush(): void {
    const { socket, replies, closing } = this;
    this.replies = "";
    const send = (): void => {
      if (!socket.writable) return;
      // A client that does not read its replies is not read from.
      if (replies !== "" && !socket.write(replies, "latin1")) socket.pause();
      if (closing) socket.end();
    };
    if (this.sink.settings.delay > 0) setTimeout(send, this.sink.settings.delay);
    else send();
  }
}
