// Reads stdin into the journal. innd's end of a channel is one-way and unacknowledged, so lines are
// written as soon as they are read. Those that no journal takes are held in memory, and handed to the main
// program directly.

import { closeSync, fstatSync, readSync } from "node:fs";
import { attempt } from "../../base/errors.ts";
import type { Octets } from "../../base/octets.ts";
import type { JournalWriter } from "./journal-writer.ts";

/** With this much in memory, reading stops. innd then buffers, and spills when it closes the channel. */
const MOST_HELD = 8 << 20;
/** Bounds the lines in one message to the main program. */
const MOST_HANDED = 256 << 10;
/** No parser takes a longer line, so the rest of one need not be waited for. */
const LONGEST_LINE = 128 << 10;

export class ChannelInput {
  ended = false;
  /** Whether the journal refused the last write. It is then tried again only by `retry`. */
  failing = false;
  private partial: Octets = "";
  private held: Octets = "";
  /** Held lines that the main program has been given, and has not confirmed. */
  private handed: Octets = "";

  constructor(
    private readonly journal: JournalWriter,
    private readonly onChange: () => void,
  ) {}

  start(): void {
    const end = (): void => this.end();
    process.stdin
      .on("data", (chunk: Buffer) => this.receive(chunk))
      .on("end", end)
      .on("error", end);
  }

  /** Lines that are nowhere but in memory. */
  get unsaved(): Octets {
    return this.handed + this.held;
  }

  /** The next held lines, or none while some are unconfirmed. */
  handOver(): Octets {
    if (this.handed) return "";
    const length = this.held.lastIndexOf("\n", MOST_HANDED) + 1 || this.held.length;
    this.handed = this.held.slice(0, length);
    this.held = this.held.slice(length);
    return this.handed;
  }

  confirm(): void {
    this.handed = "";
    this.save();
  }

  /** The main program has gone without confirming. */
  takeBack(): void {
    this.held = this.unsaved;
    this.handed = "";
  }

  retry(): void {
    this.save(true);
  }

  /**
   * Empties a socket or pipe and closes it, so that the writer's next write fails. Returns the start of
   * a line that this has cut in two. It is not kept, since it could pass for a line to other peers.
   */
  close(): Octets {
    if (this.ended) return "";
    let whole = false;
    const { stdin } = process;
    stdin.pause();
    while (stdin.read() !== null);
    const chunks: Buffer[] = [];
    // Ends with EAGAIN: the descriptor does not block.
    attempt(() => {
      const stats = fstatSync(0);
      while ((stats.isSocket() || stats.isFIFO()) && chunks.length < 1000) {
        const chunk = Buffer.alloc(64 << 10);
        const length = readSync(0, chunk, 0, chunk.length, null);
        whole = length === 0;
        if (whole) break;
        chunks.push(chunk.subarray(0, length));
      }
    });
    stdin.removeAllListeners("data");
    attempt(() => stdin.destroy());
    attempt(() => closeSync(0));
    this.receive(Buffer.concat(chunks));
    const cut = whole ? "" : this.partial;
    if (cut) this.partial = "";
    this.end();
    return cut;
  }

  private receive(chunk: Buffer): void {
    let text = this.partial + chunk.toString("latin1");
    if (text.length - text.lastIndexOf("\n") > LONGEST_LINE) text += "\n";
    const end = text.lastIndexOf("\n") + 1;
    this.partial = text.slice(end);
    this.held += text.slice(0, end);
    this.save();
  }

  private end(): void {
    if (this.ended) return;
    this.ended = true;
    this.held += this.partial;
    this.save(true);
  }

  private save(evenIfFailing: boolean = false): void {
    if (this.failing ? evenIfFailing : this.held) {
      this.failing = !this.journal.append(this.held);
      if (!this.failing) this.held = "";
    }
    if (!this.ended) process.stdin[this.held.length < MOST_HELD ? "resume" : "pause"]();
    this.onChange();
  }
}
