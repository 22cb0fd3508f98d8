// Sends from the page cache to a socket without a copy. The kernel goes on reading those pages until the
// other end has their bytes, so whatever is written to the file until then is sent too.

import { Socket } from "node:net";
import { constants } from "node:os";
import type { Octets } from "../base/octets.ts";
import { libc } from "./libc.ts";

const SOL_SOCKET = 1;
const SO_LINGER = 13;

const IPPROTO_TCP = 6;
const TCP_CONGESTION = 13;
const MSG_MORE = 0x8000;

/** Holds an offset, or a short text. */
const scratch = Buffer.allocUnsafeSlow(1024);

/** Undefined unless the stream is an open TCP socket with no layer, such as TLS, on it. */
export function descriptorOf(stream: object): number | undefined {
  if (!(stream instanceof Socket) || "encrypted" in stream) return undefined;
  // Node has no public way to the descriptor.
  const fd = (stream as { _handle?: { fd?: number } | null })._handle?.fd;
  return fd !== undefined && fd >= 0 ? fd : undefined;
}

/** Returns how many bytes the socket took, which is 0 if it is full. Undefined for any failure. */
export function sendFile(socket: number, fd: number, position: number, length: number): number | undefined {
  const c = libc();
  if (!c) return undefined;
  scratch.writeUInt32LE(position % 2 ** 32, 0);
  scratch.writeUInt32LE(Math.floor(position / 2 ** 32), 4);
  const sent = c.sendfile(socket, fd, scratch, length);
  if (sent >= 0) return sent;
  return c.errno() === constants.errno.EAGAIN ? 0 : undefined;
}

/**
 * Writes the lines between two files, without the cost of Node's streams. With `more`, they wait to share a
 * packet with what follows. Returns how many bytes the socket took.
 */
export function sendText(socket: number, text: Octets, more: boolean): number {
  return Math.max(0, libc()?.send(socket, scratch, scratch.write(text, "latin1"), more ? MSG_MORE : 0) ?? 0);
}

/**
 * Makes the kernel drop what it has not yet sent when the socket is closed, even by the death of this
 * process. Returns whether it will.
 */
export function resetOnClose(socket: number): boolean {
  const linger = Int32Array.of(1, 0);
  return libc()?.setsockopt(socket, SOL_SOCKET, SO_LINGER, linger, linger.byteLength) === 0;
}

/**
 * For a socket to this machine, which has no network to congest. BBR would space its packets with a timer
 * for each, which more than doubles what sendfile costs. Any user may choose Reno, which has no timers.
 */
export function stopPacing(socket: number): void {
  const name = Buffer.from("reno");
  libc()?.setsockopt(socket, IPPROTO_TCP, TCP_CONGESTION, name, name.length);
}
