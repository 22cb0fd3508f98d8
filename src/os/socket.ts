// Bounds what the kernel holds of a TCP socket's data that it has not sent yet. Left alone it takes up to 4 MB,
// and nothing can pass that.

import type { Socket } from "node:net";
import { libc } from "./libc.ts";

const IPPROTO_TCP = 6;
const TCP_NOTSENT_LOWAT = 25;

/** On the portable path it does nothing. */
export function limitUnsent(socket: Socket, bytes: number): void {
  // Node has no public way to a socket's descriptor.
  const fd = (socket as { _handle?: { fd?: number } })._handle?.fd ?? -1;
  if (fd >= 0) libc()?.setsockopt(fd, IPPROTO_TCP, TCP_NOTSENT_LOWAT, Int32Array.of(bytes), 4);
}
