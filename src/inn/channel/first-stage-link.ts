// The main program's end of its connection to the channel's first stage.

import { Socket } from "node:net";
import { attempt } from "../../base/errors.ts";
import type { Octets } from "../../base/octets.ts";
import { SECOND } from "../../base/units.ts";
import type { Header, Position } from "./journal-writer.ts";
import { type FromFirstStage, SPARE_INPUT, type ToFirstStage } from "./stage-messages.ts";

/** innd closes the socket as soon as the first stage dies. Another writer may go on for ever. */
const SALVAGE_TIME = SECOND;

export class FirstStageLink {
  header: Header = { config: "", directory: "/", innd: false };
  /** Those that have not been finished, oldest first. */
  readonly segments: string[] = [];
  /** Lines that are in no journal. */
  readonly lines: Octets[] = [];
  /** Whether the segments and lines are all that there will be. */
  ended = false;
  /** Whether the first stage died before the end of its input. */
  killed = false;
  committed: Position | undefined;
  private readonly early: FromFirstStage[] = [];
  private signalled = (message: FromFirstStage): unknown => this.early.push(message);
  private changed = false;
  private wake = (): void => {};

  constructor() {
    process.on("message", (message: FromFirstStage) => {
      this.header = message.header ?? this.header;
      if (message.segment) this.segments.push(message.segment);
      if (message.lines) this.lines.push(message.lines);
      if (message.end) this.ended = true;
      if (message.stop || message.reload) this.signalled(message);
      this.notify();
    });
    // Node delivers the messages that waited in the next tick.
    if (process.connected) process.once("disconnect", () => this.salvage());
    else setImmediate(() => this.salvage());
    setInterval(() => void this.tell(), SECOND).unref();
  }

  /** For `stop` and `reload`, including those that have come already. */
  onSignal(listener: (message: FromFirstStage) => void): void {
    this.signalled = listener;
    this.early.forEach(listener);
  }

  tell(message: ToFirstStage = {}): Promise<unknown> {
    return new Promise((done) => {
      if (process.connected) process.send?.({ ...message, committed: this.committed }, done);
      else done(undefined);
    });
  }

  notify(): void {
    this.changed = true;
    this.wake();
  }

  /** Resolves when something has happened since it last did. */
  async change(): Promise<void> {
    if (!this.changed) {
      await new Promise<void>((resolve) => {
        this.wake = resolve;
      });
    }
    this.changed = false;
  }

  /** What the dead first stage had not read is still in the socket, since this process holds it open. */
  private salvage(): void {
    if (this.ended) return;
    this.killed = true;
    const chunks: Buffer[] = [];
    const end = (): void => {
      if (chunks.length > 0) this.lines.push(Buffer.concat(chunks).toString("latin1"));
      this.ended = true;
      this.notify();
    };
    // This fails for a file or a terminal, which lose nothing.
    const socket = attempt(() => new Socket({ fd: SPARE_INPUT, readable: true, writable: false }));
    socket
      ?.on("data", (chunk) => chunks.push(chunk))
      .on("error", () => {})
      .on("close", end);
    if (socket) setTimeout(() => setImmediate(() => socket.destroy()), SALVAGE_TIME);
    else end();
  }
}
