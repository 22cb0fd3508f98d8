import { join } from "node:path";
import { jetstream, jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { onTestFinished } from "vitest";
import { put, range, scratch } from "./files.ts";
import { tool } from "./needs.ts";
import { freePort, launch } from "./process.ts";
import { until } from "./wait.ts";

/** Real brokers on loopback. Each can be killed, and started again with its data. */
export async function brokers(count, flags = [], program = process.env.NATS_SERVER ?? "nats-server") {
  const ports = [];
  for (const _ of range(2 * count)) ports.push(await freePort());
  const [urls, routes] = [ports.slice(0, count), ports.slice(count)].map((some) =>
    some.map((port) => `nats://127.0.0.1:${port}`),
  );
  const servers = urls.map((_, place) => {
    const cluster =
      count > 1 ? ["--cluster_name", "test", "--cluster", routes[place], "--routes", routes.join(",")] : [];
    const store = scratch();
    const command = [
      tool(program),
      "-js",
      "-a",
      "127.0.0.1",
      "-p",
      ports[place],
      "-n",
      `n${place}`,
      "-sd",
      store,
      ...cluster,
      ...flags,
    ];
    const server = {
      store,
      start() {
        server.running = launch(command);
        return server.running.says(/Server is ready/);
      },
      kill: () => server.running.stop("SIGKILL"),
    };
    return server;
  });
  await Promise.all(servers.map((server) => server.start()));
  if (count > 1)
    await until(() => servers.some(({ running }) => /JetStream cluster.* leader/.test(running.stderr)));
  return {
    servers,
    urls,
    section: `[queue]\nurl = ${JSON.stringify(urls)}\nreplicas = ${count}\ntakeover = "3s"\n`,
  };
}

/** The flags of a broker with this max_file_store. */
export const storeLimit = (bytes) => [
  "-c",
  put(join(scratch(), "nats.conf"), `jetstream { max_file_store: ${bytes} }\n`),
];

/** An administrator's own connection. */
export async function administer(urls) {
  const connection = await connect({ servers: urls, maxReconnectAttempts: -1, reconnectTimeWait: 100 });
  onTestFinished(() => connection.close());
  const { streams, consumers } = await jetstreamManager(connection);
  return { streams, consumers, client: jetstream(connection) };
}

/** The flags of a broker whose only account may store this much, over all replicas. */
export const accountLimit = (bytes) => [
  "-c",
  put(
    join(scratch(), "nats.conf"),
    `accounts { news { jetstream { max_file: ${bytes} }, users = [{ user: news }] } }\nno_auth_user: news\n`,
  ),
];
