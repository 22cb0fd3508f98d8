// `newspump innxmit` and the real innxmit, on one batch.
import { chmodSync, existsSync, readFileSync, statSync } from "node:fs";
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
    const [silent, other] = [await startPeer({ greet: () => false }), await startPeer()];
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
