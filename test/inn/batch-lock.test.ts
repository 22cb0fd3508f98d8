// `newspump innxmit` and the real innxmit, on one batch.
import { chmodSync, existsSync, readFileSync, renameSync, rmSync, statSync } from "node:fs";
import { expect, test } from "vitest";
import { newspump, start } from "../support/cli.ts";
import { article, idOf, put, spoolOf, wire } from "../support/files.ts";
import { innSite } from "../support/inn.ts";
import { describeWith } from "../support/needs.ts";
import { startPeer } from "../support/peer.ts";
import { launch } from "../support/process.ts";
import { until } from "../support/wait.ts";

describeWith(["INN"], "a batch", () => {
  /** `silent` greets nobody until it is told to. */
  async function batch() {
    const site = await innSite();
    const { directory, list } = spoolOf(0);
    const path = put(`${directory}/1`, wire(article(1)));
    put(list, `${path} ${idOf(1)}\n`);
    chmodSync(list, 0o666);
    chmodSync(directory, 0o777);
    const silent = await startPeer({
      greet: () => false,
      // innxmit has let go of its lock by then, and has not removed the batch.
      write: (text, { socket }) =>
        text.startsWith("239") ? setTimeout(() => socket.write(text), 500) : socket.write(text),
    });
    const other = await startPeer();
    const args = (peer) => ["innxmit", "-P", peer.port, "127.0.0.1", list];
    return { site, list, silent, other, args };
  }

  test("that innxmit has is waited for, and not sent again", async () => {
    const { site, list, silent, other, args } = await batch();
    const theirs = launch(site.command(...args(silent)));
    await until(() => silent.sessions.length === 1);
    expect(await newspump([...args(other), "-T", "3"])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("still has the lock"),
    });
    const ours = start([...args(other), "-d"]);
    await ours.says(/waiting for another program's lock/);
    silent.sessions[0].send("200 ready");
    expect([(await theirs.ended).code, (await ours.ended).code]).toEqual([0, 0]);
    expect([silent.articles.size, other.sessions.length, existsSync(list)]).toEqual([1, 0, false]);
  });

  test("that newspump has makes innxmit wait", async () => {
    const { site, list, silent, other, args } = await batch();
    const ours = start(args(silent));
    await until(() => silent.sessions.length === 1);
    launch(site.command(...args(other)));
    const waiter = new RegExp(`-> POSIX .*:${statSync(list).ino} `);
    await until(() => waiter.test(readFileSync("/proc/locks", "latin1")));
    expect(other.sessions).toEqual([]);
    silent.sessions[0].send("200 ready");
    expect([(await ours.ended).code, silent.articles.size]).toEqual([0, 1]);
  });
});

test.each([
  ["removed", (list) => rmSync(list), ""],
  [
    "replaced",
    (list) => renameSync(put(`${list}.new`, "/late <late@example.net>\n"), list),
    "/late <late@example.net>\n",
  ],
])("a batch that another program has %s meanwhile ends with all that is unsent", async (_, change, late) => {
  const { directory, list } = spoolOf(0);
  const line = `${put(`${directory}/1`, wire(article(1)))} ${idOf(1)}\n`;
  put(list, line);
  const peer = await startPeer({
    command(verb, id) {
      if (verb !== "CHECK") return undefined;
      if (peer.count("CHECK") === 1) change(list);
      return `431 ${id}`;
    },
  });
  const { code } = await newspump(["innxmit", "-P", peer.port, "127.0.0.1", list]);
  expect([code, readFileSync(list, "latin1")]).toEqual([0, line + late]);
});
