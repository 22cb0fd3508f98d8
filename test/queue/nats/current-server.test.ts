// The shared queue on a current nats-server, and in an account such as a hosted one.
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { loadConfig } from "../../../src/config/load.ts";
import { Broker } from "../../../src/queue/nats/broker.ts";
import { SharedAccounts } from "../../../src/queue/nats/shared-accounts.ts";
import { configure, LIST_SOURCE, start, status, withConfig } from "../../support/cli.ts";
import { put, range, scratch, spoolOf } from "../../support/files.ts";
import { administer, brokers } from "../../support/nats.ts";
import { describeWith } from "../../support/needs.ts";
import { absentPeer, startPeer } from "../../support/peer.ts";
import { run } from "../../support/site.ts";
import { until } from "../../support/wait.ts";

describeWith(["nats-server-current"], "a cluster of a current nats-server", () => {
  test("takes commands that race, and feeds through the loss of a broker", async () => {
    const { directory, expected } = spoolOf(3000);
    const [{ section, servers }, peer] = [await brokers(3, [], "nats-server-current"), await absentPeer()];
    expect(Number(/Version: +2\.(\d+)/.exec(servers[0].running.stderr)[1])).toBeGreaterThanOrEqual(11);
    const config = configure(directory, { peer: [peer, 'rate = "200kB/s"'] }, section + LIST_SOURCE);
    await until(async () => (await run(config)).books?.pending === 3000);

    // In one process, the writes really do come at the same time.
    const racers = range(8).map(() => new SharedAccounts(brokerOf(config)));
    await Promise.all(
      racers.flatMap((accounts) =>
        range(5).map(() => accounts.change("peer", (shared) => shared.filtered++)),
      ),
    );
    expect((await status(config)).peers.peer.filtered).toBe(40);
    expect((await withConfig(config, "queue", "pause", "peer")).code).toBe(0);
    expect((await withConfig(config, "queue", "resume", "peer")).code).toBe(0);

    await peer.up();
    start(["daemon", "-c", config]);
    await until(() => peer.articles.size > 500);
    await servers[0].kill();
    await until(() => peer.articles.size === 3000, 90_000);
    expect(peer.articles).toEqual(expected);
  }, 180_000);
});

function brokerOf(config) {
  const broker = new Broker(loadConfig(config).queue.broker);
  onTestFinished(() => broker.close());
  return broker;
}

for (const server of ["nats-server", "nats-server-current"])
  describeWith([server], `${server}, with an account that wants a size for each stream`, () => {
    test("feeds, and keeps within the account", async () => {
      const account = "jetstream { max_file: 64MB, max_bytes_required: true }, users = [{ user: news }]";
      const settings = put(
        join(scratch(), "nats.conf"),
        `accounts { news { ${account} } }\nno_auth_user: news\n`,
      );
      const { section, urls } = await brokers(1, ["-c", settings], server);
      const { directory, expected } = spoolOf(50);
      const [one, other] = [await startPeer(), await startPeer()];
      const { code } = await run(configure(directory, { one, other }, section + LIST_SOURCE));
      expect([code, one.articles, other.articles]).toEqual([0, expected, expected]);
      const streams = await (await administer(urls)).streams.list().next();
      expect(streams.map(({ config }) => config.max_bytes)).toEqual(
        range(3).map(() => expect.toSatisfy((size) => size <= 2 ** 21)),
      );
    });
  });
