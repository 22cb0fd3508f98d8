import { existsSync, readFileSync, renameSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { configure, expectBalanced, status } from "../../support/cli.ts";
import { article, filler, idOf, put, range, wire } from "../../support/files.ts";
import { innSite, installForNews, relayed } from "../../support/inn.ts";
import { describeWith } from "../../support/needs.ts";
import { launch } from "../../support/process.ts";
import { until } from "../../support/wait.ts";
import { diceFor } from "./dice.ts";
import { InnPeer } from "./inn-peer.ts";
import { Peer } from "./peer.ts";
import { Poster } from "./poster.ts";
import { Site } from "./site.ts";

const SEED = Number(process.env.SITE_FIRST ?? 1);
const LONG = 120_000;

/** An innd with newspump in innfeed's place, feeding `peer`. */
async function channelSite(peer) {
  const site = await innSite("tradspool");
  const config = configure(site.directory, { peer: [peer, 'max_backoff = "300ms"'] });
  site.add(
    "newsfeeds",
    `newspump!:!*:Tc,Wnm*:${installForNews()} channel -c ${config}\npeer:*:Tm:newspump!\n`,
  );
  onTestFinished(async () => {
    await site.stop();
    await until(async () => (await launch(["pgrep", "-f", config]).ended).code !== 0, LONG);
  });
  await site.start();
  const log = () => readFileSync(join(site.directory, "log/errlog"), "utf8");
  /** The process that feeds now, once that is not `former`. */
  const feeder = (former) =>
    until(async () => (await status(config)).instances.find(({ pid }) => pid !== former)?.pid, LONG);
  return { site, config, log, feeder };
}

describeWith(["INN"], "real innd is fed", () => {
  test("by a daemon, through a site's life", { timeout: 0 }, async () => {
    const innd = await InnPeer.start();
    const site = new Site(SEED, { peers: [innd, new Peer("beta", diceFor(SEED))], everyEvent: true });
    const faults = await site.live(async () => {
      for (const _ of range(3)) {
        await site.daemon(60);
        await site.happen(15);
      }
    });
    expect(faults, `${site}\n`).toEqual([]);
    expect(innd.articles.size).toBeGreaterThan(50);
  });

  test("by a channel, through all that can happen to one", { timeout: 0 }, async () => {
    const peer = await (await innSite("cnfs")).start();
    const { site, config, log, feeder } = await channelSite(peer);
    const expected = new Map();
    const poster = new Poster(site.port, () => {
      const number = expected.size + 1;
      const body = number % 97 === 0 ? filler(500_000) : undefined;
      const groups = number % 3 === 0 ? "misc.test,alt.binaries.test" : "misc.test";
      expected.set(idOf(number), wire(article(number, { Newsgroups: groups }, body)));
      return [idOf(number), expected.get(idOf(number))];
    });
    const arrived = () =>
      until(async () => (await peer.ids()).length === expected.size, LONG).catch(async () => {
        const have = new Set(await peer.ids());
        expect(
          [...expected.keys()].filter((id) => !have.has(id)),
          log(),
        ).toEqual([]);
      });
    const logs = async (pattern, act) => {
      const from = log().length;
      await act();
      await until(() => pattern.test(log().slice(from)), LONG);
    };
    const flush = () => site.run("ctlinnd", "flush", "newspump!");
    const replace = async (act) => {
      const pid = await feeder();
      await poster.during(async () => {
        await act(pid);
        await feeder(pid);
      });
    };
    const reload = async (pattern) => {
      const pid = await feeder();
      await poster.during(() => logs(pattern, () => process.kill(pid, "SIGHUP")));
    };

    await replace(flush);
    for (const _ of range(2)) await replace((pid) => process.kill(pid, "SIGTERM"));
    await replace(() => site.run("ctlinnd", "reload", "newsfeeds", "test"));
    await reload(/ reloaded, /);
    await arrived();

    // A broken feeds.toml is first refused by the running channel, then met by a new one.
    const [good, pid] = [readFileSync(config, "utf8"), await feeder()];
    put(config, `oops = 1\n${good}`);
    await poster.during(() => logs(/not reloaded/, () => process.kill(pid, "SIGHUP")));
    await poster.during(() => logs(/feeds.toml:1: oops/, flush));
    put(config, good);
    await poster.during(() => flush().then(() => feeder(pid)));
    await arrived();

    // A backlog builds up, outlives a channel, and is due while the spool is away.
    await poster.during(() => peer.stop());
    await replace((pid) => process.kill(pid, "SIGTERM"));
    const spool = join(site.directory, "articles");
    await site.run("ctlinnd", "throttle", "disk");
    renameSync(spool, `${spool}.away`);
    await logs(/peer: connected/, () => peer.start());
    const before = await feeder();
    await flush();
    await feeder(before);
    expect([(await peer.ids()).length < expected.size, existsSync(spool)]).toEqual([true, false]);
    renameSync(`${spool}.away`, spool);
    await site.run("ctlinnd", "go", "disk");
    await replace(flush);

    await arrived();
    expect(relayed(await peer.articles())).toEqual(relayed(expected));
    const books = await until(async () => {
      const books = (await status(config)).peers.peer;
      return books.pending === 0 && books;
    }, LONG);
    expectBalanced(books);
    expect(books.failed).toBe(0);
  });
});
