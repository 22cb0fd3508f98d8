// One instance at a time feeds from a queue. The lock is a Unix socket that the owner listens on:
// the kernel frees it when the owner dies, however that happens, and others can ask it things.

import { once } from "node:events";
import { closeSync, openSync, rmSync } from "node:fs";
import { connect, createServer, type Server, type Socket } from "node:net";
import { join } from "node:path";
import { cause, EXIT, errorCode, UserError } from "../../base/errors.ts";
import { SECOND } from "../../base/units.ts";
import { KEY } from "./records.ts";
import type { Table } from "./table.ts";

/** A Unix socket's path may have 108 bytes on Linux, and fewer elsewhere. */
const LONGEST_SOCKET_PATH = 100;
/** How long either end of the socket waits for the other. */
const ANSWER_TIME = 5 * SECOND;

/** status: report. wake: entries were added. refresh: some were purged or a peer paused. retry: also call peers now. */
export type OwnerRequest = "status" | "wake" | "refresh" | "retry";

export const SOCKET_NAME = /^control-[\w-]+\.sock$/;

/** A socket's path has little room, so a long one goes through a descriptor of its directory. */
function socketPath(directory: string, name: string): { path: string; free(): void } {
  const path = join(directory, name);
  if (Buffer.byteLength(path) <= LONGEST_SOCKET_PATH) return { path, free() {} };
  const fd = openSync(directory, "r");
  return { path: `/proc/self/fd/${fd}/${name}`, free: () => closeSync(fd) };
}

export function socketName(table: Table, key: string = KEY.owner): string | undefined {
  return table.get(key)?.toString();
}

export async function listens(directory: string, name: string | undefined): Promise<boolean> {
  const socket = await connectTo(directory, name);
  socket?.destroy();
  return socket !== undefined;
}

/** Undefined if nobody listens. */
async function connectTo(directory: string, name: string | undefined): Promise<Socket | undefined> {
  if (name === undefined) return undefined;
  const { path, free } = socketPath(directory, name);
  return new Promise<Socket | undefined>((resolve, reject) => {
    const socket = connect(path, () => resolve(socket));
    socket.on("error", (error) => {
      const problem = `cannot reach the instance that holds ${directory}: ${cause(error)}`;
      if (["ENOENT", "ECONNREFUSED", "ECONNRESET"].includes(errorCode(error) ?? "")) resolve(undefined);
      else reject(new UserError(EXIT.workRemains, problem));
    });
  }).finally(free);
}

/** Resolves to the owner's answer, or undefined if the queue has no owner. */
export async function askOwner<Answer>(
  table: Table,
  directory: string,
  request: OwnerRequest,
): Promise<Answer | undefined> {
  const socket = await connectTo(directory, socketName(table));
  if (!socket) return undefined;
  return new Promise((resolve, reject) => {
    let text = "";
    socket.setTimeout(ANSWER_TIME, () => {
      reject(new UserError(EXIT.workRemains, `the instance that holds ${directory} does not answer`));
      socket.destroy();
    });
    socket.setEncoding("utf8").on("data", (chunk: string) => {
      text += chunk;
    });
    socket.on("close", () => resolve(text.endsWith("\n") ? (JSON.parse(text) as Answer) : undefined));
    socket.write(`${request}\n`);
  });
}

export class Ownership {
  answer: (request: OwnerRequest) => Promise<object> = async () => ({});

  private constructor(
    private readonly server: Server,
    private readonly free: () => void,
  ) {
    server.on("connection", (socket) => {
      socket.on("error", () => socket.destroy()).setTimeout(ANSWER_TIME, () => socket.destroy());
      socket.once("data", (line) => {
        this.answer(line.toString().trim() as OwnerRequest).then(
          (answer) => socket.end(`${JSON.stringify(answer)}\n`),
          () => socket.destroy(),
        );
      });
    });
  }

  /** Resolves to undefined if another instance has the lock that `key` names. */
  static async acquire(
    table: Table,
    directory: string,
    key: string = KEY.owner,
  ): Promise<Ownership | undefined> {
    const previous = socketName(table, key);
    if (await listens(directory, previous)) return undefined;

    const name = `control-${process.pid}-${Math.random().toString(36).slice(2, 8)}.sock`;
    const { path, free } = socketPath(directory, name);
    const server = createServer().on("error", () => {});
    const ownership = new Ownership(server, free);
    let won = false;
    try {
      // The directory's permissions decide who may ask. A socket left by root must not bar its user.
      await once(server.listen({ path, readableAll: true, writableAll: true }), "listening");
      // Two may have found the previous owner dead. Only one finds its name still there.
      won = await table.write(() => {
        if (socketName(table, key) !== previous) return false;
        table.put(key, Buffer.from(name));
        return true;
      });
    } catch (error) {
      throw new UserError(EXIT.io, `cannot lock the queue in ${directory}: ${cause(error)}`);
    } finally {
      if (!won) ownership.release();
    }
    if (won && previous !== undefined && SOCKET_NAME.test(previous))
      rmSync(join(directory, previous), { force: true });
    return won ? ownership : undefined;
  }

  release(): void {
    this.server.close();
    this.free();
  }
}
