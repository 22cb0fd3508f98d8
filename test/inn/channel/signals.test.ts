// Real innd goes on writing while its channel is stopped, killed or unable to run.
import { cpSync, readFileSync, rmSync } from "node:fs";
import { connect, createServer } from "node:net";
import { dirname, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { processInfo } from "../../../src/inn/channel/processes.ts";
import { channelSite, journalsIn } from "../../support/channel.ts";
import { newspump, status } from "../../support/cli.ts";
import { article, idOf, put, wire } from "../../support/files.ts";
import { describeWith, otherNode } from "../../support/needs.ts";
import { startPeer } from "../../support/peer.ts";
import { freePort } from "../../support/process.ts";
import { sleep, until } from "../../support/wait.ts";

/** Gives innd an article every few milliseconds. The result stops that, and returns the ids that it took. */
async function trickle(site) {
  const socket = connect(site.port, "127.0.0.1").setEncoding("latin1");
  onTestFinished(() => socket.destroy());
  let [replies, sent, going] = ["", 0, true];
  socket
    .on("error", () => {})
    .on("data", (text) => {
      replies += text;
    });
  socket.write("MODE STREAM\r\n");
  void (async () => {
    for (; going && !socket.destroyed; await sleep(4))
      socket.write(`TAKETHIS ${idOf(++sent)}\r\n${wire(article(sent))}`);
  })();
  return async () => {
    going = false;
    await until(() => replies.includes(idOf(sent)));
    return replies.match(/(?<=^239 )<\S+>/gm);
  };
}

/** Does `harm` to the channel that is feeding, and waits for the next to feed, for each of `harms`. */
async function feedThrough({ site, instance, config, errlog }, peer, harms) {
  await site.start();
  const stop = await trickle(site);
  for (const harm of harms) {
    const main = (await until(instance)).pid;
    const before = peer.articles.size;
    await until(() => peer.articles.size > before);
    harm({ main, first: processInfo(main).parent });
    await until(async () => ![undefined, main].includes((await instance())?.pid));
  }
  const ids = await stop();
  await until(() => ids.every((id) => peer.articles.has(id))).catch(() => {});
  const lost = ids.filter((id) => !peer.articles.has(id));
  const evidence = lost.length > 0 ? `${errlog()}${JSON.stringify(await status(config))}` : "";
  expect(lost, evidence).toEqual([]);
}

describeWith(["INN"], "innd's channel loses no line", () => {
  test("to SIGTERM, even when the Pushgateway hangs", async () => {
    const [peer, port] = [await startPeer(), await freePort()];
    const mute = createServer((socket) => socket.on("error", () => {})).listen(port, "127.0.0.1");
    onTestFinished(() => void mute.close());
    const rest = `[metrics]\npushgateway = "http://127.0.0.1:${port}"\n`;
    const channel = await channelSite("cnfs", peer, { rest });
    const stopped = [];
    const stopFirst = ({ first }) => stopped.push(first) && process.kill(first, "SIGTERM");
    await feedThrough(channel, peer, [
      stopFirst,
      ({ main }) => process.kill(main, "SIGTERM"),
      ({ first, main }) => stopFirst({ first }) && process.kill(main, "SIGTERM"),
    ]);
    await until(() => stopped.every((pid) => !processInfo(pid)));
    expect((await status(channel.config)).gaps).toEqual([]);
  }, 120_000);

  test("to a crash of the main program, or kill -9 of an idle first stage", async () => {
    const peer = await startPeer();
    const channel = await channelSite("cnfs", peer);
    await feedThrough(channel, peer, [({ main }) => process.kill(main, "SIGKILL")]);
    process.kill(processInfo((await channel.instance()).pid).parent, "SIGKILL");
    await until(async () => (await status(channel.config)).gaps.length > 0);
    const count = peer.articles.size;
    // These are numbered from 1 too, so ten of them are new.
    await channel.post(count + 10);
    await until(() => peer.articles.size === count + 10);
  }, 120_000);

  test("to SIGTERM when innd cannot be asked for a flush", async () => {
    const peer = await startPeer();
    const channel = await channelSite("cnfs", peer);
    await feedThrough(channel, peer, [
      ({ first }) => {
        put(channel.site.etc("newsfeeds"), "ME:::\n");
        process.kill(first, "SIGTERM");
      },
    ]);
    expect(channel.errlog()).toContain("starts afresh instead");
  }, 120_000);

  test("to a bad configuration, and starts by itself when that is mended", async () => {
    const peer = await startPeer();
    const { site, config, post, errlog } = await channelSite("cnfs", peer);
    const good = readFileSync(config, "utf8");
    put(config, `oops = 1\n${good}`);
    await site.start();
    await post(20);
    await until(() => errlog().includes("until this is mended"));
    put(config, good);
    await until(() => peer.articles.size === 20);
  });
});

describeWith(["INN", "Node 18"], "innd's channel on a Node that is too old", () => {
  test("says so, and keeps the lines", async () => {
    const peer = await startPeer();
    const { site, config, command, post, errlog } = await channelSite("cnfs", peer, {
      node: otherNode("18"),
    });
    await site.start();
    await post(50);
    const look = ["status", "--json", "-c", config, "--inn-conf", site.conf];
    await until(async () => (await newspump(look)).books.pending === 50);
    await until(() => errlog().includes("until this is mended"));
    expect(errlog()).toMatch(/^newspump: .* is Node 18\..* needs Node 20.19 .*\n.* lines are kept in .*\n$/);
    const outgoing = join(site.directory, "outgoing");
    const [journal] = journalsIn(outgoing);

    const node = join(dirname(command), "node");
    rmSync(node);
    cpSync(process.execPath, node);
    await site.run("ctlinnd", "flush", "newspump!");
    await until(() => peer.articles.size === 50);
    await until(() => !journalsIn(outgoing).some((file) => file.startsWith(journal)));
    expect((await status(config)).gaps).toEqual([]);
  });
});
