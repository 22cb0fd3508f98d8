import { once } from "node:events";
import { createServer } from "node:net";
import { onTestFinished } from "vitest";
import { NntpServer } from "./nntp-server.ts";
import { freePort } from "./process.ts";

/** An NntpServer on a real socket. It is down until `up` is called. */
export async function absentPeer(script) {
  const peer = new NntpServer(script);
  const server = createServer({ noDelay: true }, (socket) => peer.attach(socket));
  peer.port = await freePort();
  peer.url = `nntp://127.0.0.1:${peer.port}`;
  peer.up = () => once(server.listen(peer.port, "127.0.0.1"), "listening");
  peer.down = () => {
    server.close();
    for (const { socket } of peer.sessions) socket.destroy();
  };
  onTestFinished(peer.down);
  return peer;
}

export async function startPeer(script) {
  const peer = await absentPeer(script);
  await peer.up();
  return peer;
}

/** Returns a function that is true the first `count` times it is called with a key. */
export function firstTimes(count = 1) {
  const seen = new Map();
  return (key) => seen.set(key, (seen.get(key) ?? 0) + 1).get(key) <= count;
}
