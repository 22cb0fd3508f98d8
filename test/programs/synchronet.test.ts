// Debian has no Synchronet, so this peer is scripted from its exec/nntpservice.js.
import { expect, test } from "vitest";
import { newspump, send } from "../support/cli.ts";
import { idOf, spoolOf } from "../support/files.ts";
import { startPeer } from "../support/peer.ts";

/** It says 200 to any MODE, and answers IHAVE as POST. */
async function synchronet(mayPost) {
  const peer = await startPeer({
    command(verb, id, session) {
      if (verb === "MODE") return "200 Hello, you can post";
      if (verb !== "IHAVE") return verb === "QUIT" ? undefined : "500 Syntax error or unknown command";
      if (!mayPost) return "440 posting not allowed";
      session.incoming = { verb, id, block: "" };
      return "340 send article to be posted";
    },
    article: (id, block) =>
      id === idOf(6) ? "441 posting failed" : peer.articles.set(id, block) && "240 article posted ok",
  });
  return peer;
}

test("Synchronet takes a feed by IHAVE, though it answers as to POST", async () => {
  const [peer, { spool, expected }] = [await synchronet(true), spoolOf(6)];
  expect((await newspump(["probe", "--require-feed", peer.url])).code).toBe(0);
  const { code, books } = await send(peer, spool);
  expected.delete(idOf(6));
  expect([code, books.accepted, books.rejections, peer.articles]).toEqual([
    0,
    5,
    { "441 posting failed": 1 },
    expected,
  ]);
});

test("a guest who may not post is told that it takes no feed", async () => {
  const { code, stderr } = await send(await synchronet(false), spoolOf(1).spool);
  expect([code, stderr]).toEqual([77, expect.stringContaining("it takes no feed")]);
});
