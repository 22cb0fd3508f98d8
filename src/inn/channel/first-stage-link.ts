// The main program's end of its connection to the channel's first stage.

import { Socket } from "node:net";
import { Alarm } from "../../base/alarm.ts";
import { attempt } from "../../base/errors.ts";
import type { Octets } from "../../base/octets.ts";
import { SECOND } from "../../base/units.ts";
import type { Header, Position } from "./journal-writer.ts";
import { type FromFirstStage, SPARE_INPUT, type ToFirstStage } from "./stage-messages.ts";

/** Bounds the reading after the first stage has died. innd closes the socket at once, but another writer may not. */
const SPARE_INPUT_TIME = SECOND;

export class FirstStageLink {
  header: Header = { config: "", directory: "/", innd: false };
  /** The segments that have not been read to their end, oldest first. */
  readonly segments: string[] = [];
  /** Lines that are in no journal. */
  readonly lines: Octets[] = [];
  /** Whether the segments and lines are all that there will be. */
  ended = false;
  /** Whether the first stage died before the end of its input. */
  killed = false;
  committed: Position | undefined;
  /** Rings whenever one of the fields above may have changed, or the journal has grown. */
  readonly changed = new Alarm(new AbortController().signal);
  private readonly early: FromFirstStage[] = [];
  private signalled = (message: FromFirstStage): unknown => this.early.push(message);

  constructor() {
    process.on("message", (message: FromFirstStage) => {
      this.header = message.header ?? this.header;
      if (message.segment) this.segments.push(message.segment);
      if (message.lines) this.lines.push(message.lines);
      if (message.end) this.ended = true;
      if (message.stop || message.reload) this.signalled(message);
      this.changed.ring();
    });
    // Node delivers the messages that waited in the next tick.
    if (process.connected) process.once("disconnect", () => this.readSpareInput());
    else setImmediate(() => this.readSpareInput());
    setInterval(() => void this.send(), SECOND).unref();
  }

  /** For `stop` and `reload`, including those that have come already. */
  onSignal(listener: (message: FromFirstStage) => void): void {
    this.signalled = listener;
    this.early.forEach(listener);
  }

  send(message: ToFirstStage = {}): Promise<unknown> {
    return new Promise((done) => {
      if (process.connected) process.send?.({ ...message, committed: this.committed }, done);
      else done(undefined);
    });
  }

  /** What the dead first stage had not read is still in the socket, since this process holds it open. */
  private readSpareInput(): void {
    if (this.ended) return;
    this.killed = true;
    const chunks: Buffer[] = [];
    const end = (): void => {
      if (chunks.length > 0) this.lines.push(Buffer.concat(chunks).toString("latin1"));
      this.ended = true;
      this.changed.ring();
    };
    // This fails for a file or a terminal, which lose nothing.
    const socket = attempt(() => new Socket({ fd: SPARE_INPUT, readable: true, writable: false }));
    socket
      ?.on("data", (chunk) => chunks.push(chunk))
      .on("error", () => {})
      .on("close", end);
    if (socket) setTimeout(() => setImmediate(() => socket.destroy()), SPARE_INPUT_TIME);
    else end();
  }
}
