// Where a `send` keeps its queue.

import { once } from "node:events";
import { existsSync, readdirSync } from "node:fs";
import { createServer, type Server } from "node:net";
import { homedir } from "node:os";
import { basename, dirname, isAbsolute, join } from "node:path";
import { digest } from "../base/digest.ts";
import { attempt, errorCode } from "../base/errors.ts";
import { toOctets } from "../base/octets.ts";
import { plural } from "../base/units.ts";
import { warn } from "../observe/output.ts";
import { QUEUE_FILE } from "../queue/local/lmdb-table.ts";

export function defaultStateDirectory(names: string[], job: string): string {
  const { XDG_STATE_HOME: home } = process.env;
  const label = basename(names[0] ?? "")
    .replace(/^-$/, "stdin")
    .replace(/[^\w.-]/g, "_")
    .slice(0, 24);
  const folder = `send-${label}-${digest(toOctets(JSON.stringify([names.toSorted(), job])))}`;
  return join(home && isAbsolute(home) ? home : join(homedir(), ".local", "state"), "newspump", folder);
}

/**
 * A gateway runs the same `send -` many times at once, so each takes a queue of its own: `first`, or `others` with a
 * number. One that an earlier run has left is taken before a new one, so that its articles are sent too.
 */
export async function claimQueue(first: string, others: string): Promise<string> {
  const left = (attempt(() => readdirSync(dirname(others))) ?? [])
    .map((name) => join(dirname(others), name))
    .filter((path) => path.startsWith(others) && /^\d+$/.test(path.slice(others.length)));
  const idle: [path: string, lock: Server][] = [];
  for (const path of [first, ...left].filter((each) => existsSync(join(each, QUEUE_FILE)))) {
    const lock = await claim(path);
    if (lock) idle.push([path, lock]);
  }
  const more = idle.splice(1);
  for (const [, lock] of more) lock.close();
  if (more.length > 0)
    warn(
      `earlier runs have left ${plural(more.length, "more queue")}, such as ${more[0]?.[0]}; each later run sends one, even with no input`,
    );
  if (idle[0]) return idle[0][0];
  for (let number = 1; ; number++) {
    const path = number === 1 ? first : others + number;
    if (await claim(path)) return path;
  }
}

/** The lock is a socket without a file, since the directory goes when its queue is empty. It lasts until the exit. */
function claim(directory: string): Promise<Server | undefined> {
  const server = createServer((socket) => socket.destroy()).listen(
    `\0newspump-${digest(toOctets(directory))}`,
  );
  return once(server.unref(), "listening").then(
    () => server,
    // Where such a socket cannot be made, the queue's own lock still keeps two apart.
    (error) => (errorCode(error) === "EADDRINUSE" ? undefined : server),
  );
}
