import { chownSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { channelSite } from "../../support/channel.ts";
import { idOf, put } from "../../support/files.ts";
import { innSite, relayed } from "../../support/inn.ts";
import { describeWith } from "../../support/needs.ts";
import { startPeer } from "../../support/peer.ts";
import { until } from "../../support/wait.ts";

describeWith(["INN"], "as innd's channel", () => {
  test.each(["tradspool", "timehash", "timecaf", "cnfs"])(
    "A (%s) feeds B through a flush and a restart of B",
    async (method) => {
      const b = await (await innSite("cnfs")).start();
      const { site, post, expected, instance } = await channelSite(method, b);
      await site.start();
      await post(100);
      const old = await until(instance);
      await Promise.all([post(300), site.run("ctlinnd", "flush", "newspump!")]);
      await b.stop();
      await post(100);
      await b.start();
      await post(100);
      await until(async () => (await b.ids()).length === 600);
      expect(relayed(await b.articles())).toEqual(relayed(expected));
      await until(async () => ![undefined, old.pid].includes((await instance())?.pid));
    },
  );

  test("what innd spilled while the channel was down is taken in", async () => {
    const peer = await startPeer();
    const { site, post } = await channelSite("cnfs", peer);
    const feeds = readFileSync(site.etc("newsfeeds"), "utf8");
    site.edit("newsfeeds", /Tc,Wnm\*:.*/, "Tf,Wnm*:");
    await site.start();
    await post(20);
    await site.stop();
    const spill = join(site.directory, "outgoing/newspump!");
    expect(readFileSync(spill, "utf8")).toContain(`${idOf(20)} peer\n`);
    put(site.etc("newsfeeds"), feeds);
    await site.start();
    await until(() => peer.articles.size === 20 && !existsSync(spill) && !existsSync(`${spill}.newspump`));
  });

  test("a channel with a bad configuration keeps its lines for the next", async () => {
    const peer = await startPeer();
    const { site, config, post } = await channelSite("cnfs", peer);
    const good = readFileSync(config, "utf8");
    put(config, `oops = 1\n${good}`);
    await site.start();
    await post(20);
    await until(() =>
      readFileSync(join(site.directory, "log/errlog"), "utf8").includes("feeds.toml:1: oops"),
    );
    chownSync(put(config, good), 0, 0);
    await site.run("ctlinnd", "flush", "newspump!");
    await until(() => peer.articles.size === 20);
  });
});
