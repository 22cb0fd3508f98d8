// How much the kernel still holds of what was written to a socket. Node has no call for that, so it
// is read from Linux's table of TCP sockets.

import { readFile } from "node:fs/promises";
import type { Socket } from "node:net";

/** The bytes that the other end has not acknowledged; undefined where the system does not say. */
export async function unacknowledged(socket: Socket): Promise<number | undefined> {
  const { localPort, remotePort, remoteFamily } = socket;
  if (localPort === undefined || remotePort === undefined) return undefined;
  // Under self, since systemd's ProcSubset=pid hides /proc/net.
  const file = `/proc/self/net/tcp${remoteFamily === "IPv6" ? "6" : ""}`;
  const table = await readFile(file, "latin1").catch(() => "");
  const end = (port: number): string => `\\w+:${port.toString(16).padStart(4, "0")}`;
  // The columns are the two ends, the state (01 is established), and the send queue.
  const [, queued] = new RegExp(` ${end(localPort)} ${end(remotePort)} 01 (\\w+):`, "i").exec(table) ?? [];
  return queued === undefined ? undefined : Number.parseInt(queued, 16);
}
