// Lets a command that feeds nobody read the articles that the queue refers to.

import { createLog } from "../base/log.ts";
import type { Config } from "../config/config.ts";
import { dialTcp } from "../link/dial.ts";
import { warn } from "../observe/output.ts";
import { RemoteSpoolReader } from "../spool/stores/remote/remote-reader.ts";
import { RemoteServer } from "../spool/stores/remote/remote-server.ts";
import type { SpoolReader } from "../spool/threads/jobs.ts";
import { ThreadPool } from "../spool/threads/thread-pool.ts";

/** `config` must have the passwords of its source servers. */
export async function withSpoolReader<T>(
  config: Config,
  work: (reader: SpoolReader) => Promise<T>,
): Promise<T> {
  const threads = new ThreadPool(config.queue.broker !== undefined);
  const reader = new RemoteSpoolReader(threads, config.queue.path);
  const log = createLog(
    () => "warn",
    (_, message) => warn(message),
  );
  for (const source of config.sources) {
    const server = source.type === "server" && new RemoteServer(source.link, dialTcp, log);
    if (server) reader.servers.set(server.url, server);
  }
  try {
    return await work(reader);
  } finally {
    threads.close();
    await Promise.all([...reader.servers.values()].map((server) => server.close()));
  }
}
