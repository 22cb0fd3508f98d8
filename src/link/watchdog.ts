// Decides when a server has stalled. Only the oldest open command counts, so that neither later
// writes nor other replies hide a server that has lost one.
//
//   writer ──> our kernel ──> the server's kernel, or a proxy ──> the server
//      seen by     seen by              not seen
//      writes    the send queue
//
// While the command is on its way, any movement is progress. Once it is out of sight, the server
// may still be reading it, so its reply gets more time the larger the command is.

import { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { formatDuration, KIB, MIB } from "../base/units.ts";
import { unacknowledged } from "./kernel-send-queue.ts";
import { LinkError } from "./link-error.ts";
import type { ServerHistory } from "./server-history.ts";
import type { Writer } from "./writer.ts";

/** The connection is checked this many times in one timeout, so the deadline can be late by one such step. */
const LOOKS = 4;
/** Each so many bytes that the server may be reading unseen add one more timeout. */
const BYTES_PER_TIMEOUT = MIB;
/** Bounds the time that is added in that way. */
const MOST_EXTRA_TIMEOUTS = 32;
/** A receiver with a full buffer asks for more only after it has read about this much. */
const WINDOW_STEP = 256 * KIB;
/** What a kernel whose send queue cannot be seen is taken to hold. */
const SEND_BUFFER = 4 * MIB;

export interface Watched {
  readonly writer: Writer;
  /** Where the oldest unanswered command ends, in bytes from the connection's start. */
  awaited(): number | undefined;
  close(error: LinkError): unknown;
}

export class Watchdog {
  /** Bytes of multi-line replies so far. One that is still arriving is progress. */
  blockBytes = 0;

  private readonly timer: NodeJS.Timeout;
  private socket: Socket | undefined;
  /** Where the oldest open command starts, or a little before. */
  private answeredTo = 0;
  /** Whether the oldest command has left our kernel. */
  private delivered = false;
  private last = { endOffset: undefined as number | undefined, blockBytes: 0, written: 0, inKernel: 0 };
  private looks = 0;
  private looking = false;

  constructor(
    private readonly connection: Watched,
    private readonly timeout: number,
    private readonly history: Pick<ServerHistory, "slowness">,
  ) {
    this.timer = setInterval(() => void this.look(), timeout / LOOKS);
  }

  /** Called with each layer of the connection, from the lowest up. */
  watch(layer: Duplex): void {
    if (layer instanceof Socket) this.socket = layer;
  }

  /** Called before the replies that have just arrived are read. */
  replying(): void {
    const { connection } = this;
    this.answeredTo = Math.min(connection.awaited() ?? this.answeredTo, connection.writer.written);
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private async look(): Promise<void> {
    if (this.looking) return;
    const { writer } = this.connection;
    let inKernel: number | undefined;
    if (!this.progressed() && this.socket && !this.delivered) {
      this.looking = true;
      inKernel = await unacknowledged(this.socket);
      this.looking = false;
    }
    const endOffset = this.connection.awaited();
    const end = endOffset ?? writer.queued;
    // With compression, a byte in a buffer stands for several of ours.
    const expansion = Math.max(1, writer.written / (this.socket?.bytesWritten || Infinity));
    if (this.progressed()) {
      this.looks = 0;
      this.delivered = false;
    } else if (!this.delivered) {
      this.delivered = writer.written - (inKernel ?? 0) * expansion >= end;
      this.looks = (inKernel ?? 0) === this.last.inKernel ? this.looks + 1 : 0;
    } else this.looks++;
    this.last = { endOffset, blockBytes: this.blockBytes, written: writer.written, inKernel: inKernel ?? 0 };
    if (this.looks < LOOKS) return;

    const step = (this.socket && inKernel === undefined ? SEND_BUFFER : WINDOW_STEP) * expansion;
    this.judge(Math.min(end - this.answeredTo, this.delivered ? Infinity : step));
  }

  /** Since the last look, and as far as can be told without asking the kernel. */
  private progressed(): boolean {
    const { queued, written } = this.connection.writer;
    const { last } = this;
    const endOffset = this.connection.awaited();
    if (endOffset === undefined && written === queued) return true;
    if (endOffset !== last.endOffset || this.blockBytes !== last.blockBytes) return true;
    return !this.delivered && written !== last.written && last.written < (endOffset ?? queued);
  }

  /** `unseen` is how many bytes the server could be reading with no sign of it here. */
  private judge(unseen: number): void {
    const { history } = this;
    const extra = Math.min(MOST_EXTRA_TIMEOUTS, Math.floor((history.slowness * unseen) / BYTES_PER_TIMEOUT));
    if (this.looks < LOOKS * (1 + extra)) return;
    // It may only be slower than was allowed for, and must not be cut off at the same place for ever.
    if (unseen >= WINDOW_STEP && extra < MOST_EXTRA_TIMEOUTS) history.slowness *= 2;
    const what = this.delivered ? "no reply" : "the server has read nothing";
    this.connection.close(
      new LinkError("timeout", `${what} for ${formatDuration((1 + extra) * this.timeout)}`),
    );
  }
}
