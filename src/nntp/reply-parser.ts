// Bytes from a server in, replies out. Lines may end in CRLF or a bare LF and arrive in any pieces.

import type { Octets } from "../base/octets.ts";
import { CR, LF } from "../base/octets.ts";
import { viewOf } from "../base/short-bytes.ts";
import { KIB } from "../base/units.ts";

/** RFC 3977 allows 512 octets; real servers quote long headers in their rejections. */
export const MAX_REPLY_LINE = 16 * KIB;

/** The code of a line that does not start with three digits. */
const NOT_A_REPLY = 0;

export interface Reply {
  code: number;
  line: Octets;
  /** Still dot-stuffed, without its terminating line. */
  block?: Octets;
  /** The block was over its limit, and the connection has been closed. */
  tooLong?: boolean;
}

export type ReplyListener = (code: number, line: Octets) => void;

/** May take whole lines from `at` on as they are, before they are parsed. Returns where it stopped. */
export type Skimmer = (bytes: DataView, at: number) => number;

/** Takes a data block piece by piece, as it arrives. */
export type Receiver = (piece: Octets) => void;

export class ReplyTooLong extends Error {}

interface Block {
  pieces: Octets[];
  room: number;
  limit: number;
  done: (block: Octets) => void;
  receive: Receiver | undefined;
  /** For a block that is passed on: whether its first line ended in CRLF, once that is known. */
  crlf?: boolean;
}

const BLOCK_END = /\n\.\r?\n/g;
const STRICT_BLOCK_END = /(?<=\r)\n\.\r\n/g;

export class ReplyParser {
  private rest: Octets = "";
  private block: Block | undefined;
  private halted = false;

  constructor(
    private readonly listener: ReplyListener,
    private readonly skim?: Skimmer,
  ) {}

  /**
   * Called from the listener when a multi-line data block follows the reply. `done` gets the
   * block still dot-stuffed, without its terminating line. With `receive` it gets nothing, and a
   * block whose first line ends in CRLF ends only at CRLF, a dot and CRLF: articles can hold bare LFs.
   */
  expectBlock(limit: number, done: (block: Octets) => void, receive?: Receiver): void {
    this.block = { pieces: [], room: limit, limit, done, receive };
  }

  /** Called from the listener: throws away whatever else has arrived. */
  discardRest(): void {
    this.halted = true;
  }

  push(chunk: Buffer): void {
    const bytes = viewOf(chunk);
    this.halted = false;
    for (let at = 0; at < chunk.length && !this.halted; ) {
      if (this.skim && this.rest === "" && !this.block) at = this.skim(bytes, at);
      // A line at a time, so that the skimmer is asked again. A data block is taken in whole.
      const end = (this.block ? 0 : chunk.indexOf(LF, at) + 1) || chunk.length;
      if (end > at && !this.halted) this.parse(this.rest + chunk.toString("latin1", at, end));
      at = end;
    }
    if (this.halted) this.rest = "";
  }

  private parse(text: Octets): void {
    // An open block keeps the LF before its next line, so that the terminator always has one.
    let at = this.block ? this.readBlock(this.block, text, 0) : 0;
    while (!this.block && !this.halted) {
      const lineFeed = text.indexOf("\n", at);
      if ((lineFeed < 0 ? text.length : lineFeed) - at > MAX_REPLY_LINE) {
        throw new ReplyTooLong(`a reply line is longer than ${MAX_REPLY_LINE} bytes`);
      }
      if (lineFeed < 0) break;
      const end = lineFeed > at && text.charCodeAt(lineFeed - 1) === CR ? lineFeed - 1 : lineFeed;
      if (end > at) this.listener(codeAt(text, at, end), text.slice(at, end));
      at = this.block ? this.readBlock(this.block, text, lineFeed) : lineFeed + 1;
    }
    this.rest = text.slice(at);
  }

  /** Returns where the unread text starts. */
  private readBlock(block: Block, text: Octets, from: number): number {
    // The reply line's own LF comes first.
    const start = block.room === block.limit ? from + 1 : from;
    if (block.receive && block.crlf === undefined) {
      const lineFeed = text.indexOf("\n", start);
      if (lineFeed >= 0)
        block.crlf =
          text.charCodeAt(lineFeed - 1) === CR && !(start > from && text.startsWith(".\r\n", start));
    }
    const pattern = block.crlf ? STRICT_BLOCK_END : BLOCK_END;
    pattern.lastIndex = from;
    const end = pattern.exec(text);
    // Without a terminator, its first four bytes may be the last four here.
    const taken = end ? end.index + 1 : Math.max(from, text.length - 4);
    if (block.receive) block.receive(text.slice(start, Math.max(start, taken)));
    else block.pieces.push(text.slice(from, taken));
    block.room -= taken - from;
    if (block.room < -1) throw new ReplyTooLong(`a multi-line reply is longer than ${block.limit} bytes`);
    if (!end) return taken;
    this.block = undefined;
    block.done(block.pieces.join("").slice(1));
    return end.index + end[0].length;
  }
}

function codeAt(text: Octets, start: number, end: number): number {
  let code = 0;
  for (let at = start; at < start + 3; at++) {
    const digit = at < end ? text.charCodeAt(at) - 48 : -1;
    if (digit < 0 || digit > 9) return NOT_A_REPLY;
    code = code * 10 + digit;
  }
  const next = start + 3 < end ? text.charCodeAt(start + 3) : 32;
  return next >= 48 && next <= 57 ? NOT_A_REPLY : code;
}

/** The lines of a data block, with dot-stuffing undone. */
export function blockLines(block: Octets): Octets[] {
  const lines = block.split(/\r?\n/);
  lines.pop();
  return lines.map((line) => (line.startsWith(".") ? line.slice(1) : line));
}

/** The first argument of a reply line, if it has the form of a message-id. */
export function replyMessageId(line: Octets): Octets | undefined {
  return /^\d{3}[ \t]+(<[^> \t]*>?)/.exec(line)?.[1];
}
