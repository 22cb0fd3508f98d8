// Two hosts of test/lab/far-lab that last for the test. They need root and iproute2.
import { execFileSync, fork } from "node:child_process";
import { once } from "node:events";
import { onTestFinished } from "vitest";
import { NntpServer } from "./nntp-server.ts";
import { output } from "./process.ts";

let labs = 0;

/** `near` is the command that runs a program on the near host, and `far` on the far one. */
export async function twoHosts(roundTrip = 0) {
  const name = `test${process.pid}-${labs++}`;
  onTestFinished(() => execFileSync("test/lab/far-lab", ["down", name]));
  await output(["test/lab/far-lab", "up", name, roundTrip]);
  const [near, far] = ["near", "far"].map((side) => ["ip", "netns", "exec", `${name}-${side}`]);
  return { near, far };
}

/** An NntpServer in this process, on a socket that a helper has opened on the far host. */
export async function farPeer({ far: [execPath, ...execArgv] }, script) {
  const helper = fork("test/support/listen.cjs", { execPath, execArgv: [...execArgv, process.execPath] });
  const [, server] = await once(helper, "message");
  helper.kill();
  await once(helper, "exit");
  const peer = Object.assign(new NntpServer(script), { url: "nntp://192.0.2.2:119" });
  server.on("connection", (socket) => peer.attach(socket.setNoDelay()));
  onTestFinished(() => {
    server.close();
    for (const { socket } of peer.sessions) socket.destroy();
  });
  return peer;
}
