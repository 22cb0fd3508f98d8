// export-inn, and the other ways in which a backlog changes hands: queue export and queue move.
import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { addressed, channelSite } from "../../support/channel.ts";
import {
  configure,
  expectBalanced,
  LIST_SOURCE,
  newspump,
  start,
  status,
  withConfig,
} from "../../support/cli.ts";
import { idOf, put, spoolOf } from "../../support/files.ts";
import { innSite } from "../../support/inn.ts";
import { brokers } from "../../support/nats.ts";
import { describeWith, INN_ROOT } from "../../support/needs.ts";
import { absentPeer } from "../../support/peer.ts";
import { until } from "../../support/wait.ts";

const read = (file) => readFileSync(file, "utf8");

/** Three entries that wait for alpha. */
async function backlog(rest = "") {
  const spool = spoolOf(3);
  const peer = await absentPeer();
  const config = configure(spool.directory, { alpha: peer }, rest + LIST_SOURCE);
  await withConfig(config, "run");
  return { ...spool, peer, config, listed: spool.lines.map((line) => `${spool.directory}/${line}`).join("") };
}

test("queue export never loses the file that is there", async () => {
  const { directory, config, listed } = await backlog();
  const file = put(join(directory, "out/alpha"), "first\n");
  const exported = async () => {
    expect((await newspump(["queue", "export", "alpha", "-c", config, "-o", file])).code).toBe(0);
    return Object.fromEntries(
      readdirSync(join(directory, "out")).map((name) => [name, read(join(directory, "out", name))]),
    );
  };
  expect(await exported()).toEqual({ alpha: listed, "alpha.old": "first\n" });
  const second = { alpha: listed, "alpha.old": "first\n", "alpha.old.2": listed };
  expect(await exported()).toEqual(second);
  await withConfig(config, "queue", "purge", "alpha");
  expect(await exported()).toEqual(second);
});

test("nor does it touch a directory or a FIFO, and it follows a link", async () => {
  const { directory, spool, config, listed } = await backlog();
  const [fifo, link] = ["fifo", "link"].map((name) => join(directory, name));
  execFileSync("mkfifo", [fifo]);
  symlinkSync(put(join(directory, "real"), "first\n"), link);
  const codes = [];
  for (const file of [spool, fifo, link])
    codes.push((await newspump(["queue", "export", "alpha", "-c", config, "-o", file])).code);
  expect([codes, statSync(fifo).isFIFO(), readdirSync(spool).length]).toEqual([[64, 64, 0], true, 3]);
  expect([read(join(directory, "real")), read(join(directory, "real.old"))]).toEqual([listed, "first\n"]);
});

test("a channel's saved lines are handed over, and go on record", async () => {
  const { directory, lines } = spoolOf(2);
  const config = put(join(directory, "feeds.toml"), "mistake");
  await newspump(["channel", "-c", config], { cwd: directory, input: addressed(lines, "alpha") });
  configure(directory, { alpha: await absentPeer() });
  const conf = put(join(directory, "innfeed.conf"), `backlog-directory: ${directory}/out\npeer alpha {\n}\n`);
  expect((await withConfig(config, "export-inn", conf)).json.peers.alpha.entries).toBe(2);
  expect((await withConfig(config, "lookup", idOf(2))).json[idOf(2)].alpha).toMatchObject({
    outcome: "expired",
    reason: "handed to innfeed",
  });
});

async function moves(queue) {
  const { directory, config, peer, expected } = await backlog(queue);
  expect((await withConfig(config, "queue", "move", "alpha", "beta")).code).toBe(64);
  configure(directory, { beta: peer }, queue + LIST_SOURCE);
  expect((await withConfig(config, "queue", "move", "alpha", "beta")).json.peers.alpha).toEqual({
    moved: 3,
    to: "beta",
  });
  await peer.up();
  const { code, stderr } = await withConfig(config, "run");
  expect([code, stderr, peer.articles]).toEqual([0, "", expected]);
  const { peers, gaps } = await status(config);
  expect([Object.keys(peers), peers.beta.accepted, gaps]).toEqual([["beta"], 3, []]);
  expectBalanced(peers.beta);
}

test("queue move gives a renamed peer its backlog", () => moves(""));

describeWith(["nats-server"], "on a broker", () => {
  test("queue move does too", async () => moves((await brokers(1)).section));
});

test("export-inn changes nothing while newspump runs, and keeps what innfeed could not send", async () => {
  const { directory, config, listed } = await backlog();
  const conf = (peer) =>
    put(join(directory, "innfeed.conf"), `backlog-directory: ${directory}/out\npeer ${peer} {\n}\n`);
  const file = put(join(directory, "out/alpha"), "earlier <0@example.net>");
  const daemon = start(["daemon", "-c", config]);
  await daemon.says(/feeding/);
  expect((await withConfig(config, "export-inn", conf("alpha"), "--timeout", "0.3")).code).toBe(75);
  await daemon.stop();
  expect((await withConfig(config, "export-inn", conf("other"))).code).toBe(75);
  expect((await status(config)).peers.alpha.pending).toBe(3);
  for (const handed of [{ entries: 3, file }, undefined]) {
    const { code, json } = await withConfig(config, "export-inn", conf("alpha"));
    expect([code, json.peers.alpha, read(file)]).toEqual([0, handed, `earlier <0@example.net>\n${listed}`]);
  }
  expect((await withConfig(config, "lookup", idOf(1))).json[idOf(1)].alpha.reason).toBe("handed to innfeed");
});

describeWith(["INN"], "going back", () => {
  test("to innfeed, which then sends the channel's backlog", async () => {
    const peer = await absentPeer();
    const { site, config, post } = await channelSite("cnfs", peer);
    // In innfeed.conf, "peer" is a keyword.
    configure(site.directory, { alpha: peer });
    site.edit("newsfeeds", "\npeer:", "\nalpha:");
    await site.start();
    await post(30);
    await until(async () => (await status(config)).peers.alpha.pending === 30);
    put(
      site.etc("innfeed.conf"),
      `initial-sleep: 1\npeer alpha {\n ip-name: 127.0.0.1\n port-number: ${peer.port}\n}\n`,
    );
    site.edit("newsfeeds", /Tc,Wnm\*:.*/, `Tc,Wnm*:${INN_ROOT}/usr/lib/news/bin/innfeed`);
    await site.run("ctlinnd", "reload", "newsfeeds", "innfeed");
    const back = () =>
      newspump(["export-inn", "-c", config], {
        env: { INNCONF: site.conf, LD_LIBRARY_PATH: site.libraries },
      });
    await until(
      async () => !(await status(config)).running && existsSync(join(site.directory, "innfeed/alpha.lock")),
    );
    await peer.up();
    expect(await back()).toMatchObject({
      code: 0,
      stderr: "",
      stdout: expect.stringContaining("30 entries handed over"),
    });
    await until(() => peer.articles.size === 30);
    expect(peer.articles).toEqual(await site.articles());
  });

  test("to nntpsend, with a batch that was half taken, and not while nntpsend has the site", async () => {
    const site = await innSite();
    const batch = join(site.directory, "outgoing/alpha");
    const { directory, config, peer, listed } = await backlog();
    configure(
      directory,
      { alpha: peer },
      `[inn]\nconf = "${site.conf}"\n[[sources]]\ntype = "batch"\npath = "${batch}"\nflush = "alpha"\n`,
    );
    put(site.etc("nntpsend.ctl"), "alpha:news.example.net::\n");
    put(`${batch}.newspump`, "half <0@example.net>\n");
    const lock = put(join(site.directory, "run/LOCK.alpha"), `${process.pid}\n`);
    const back = async () => (await withConfig(config, "export-inn", "--nntpsend", "--timeout", "0.5")).code;
    expect([await back(), existsSync(`${batch}=n`)]).toEqual([75, false]);
    put(lock, "99999999\n");
    expect([await back(), read(`${batch}=n`)]).toEqual([0, `half <0@example.net>\n${listed}`]);
    expect([existsSync(lock), existsSync(`${batch}.newspump`), statSync(`${batch}=n`).uid]).toEqual([
      false,
      false,
      statSync(site.conf).uid,
    ]);
  });
});
