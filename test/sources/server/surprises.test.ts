// Source servers whose replies do not fit a pipeline.
import { expect, test } from "vitest";
import { send } from "../../support/cli.ts";
import { article, idOf, range, wire } from "../../support/files.ts";
import { startPeer } from "../../support/peer.ts";
import { readerServer } from "../../support/reader-server.ts";

/** It says 430 at once and gives articles a little later, as public-inbox does. `named` is the id in its 220. */
async function overtakingServer(ids, named, headers = (id) => ({ "Message-ID": id })) {
  const source = await readerServer();
  const textOf = (id) => article(ids.indexOf(id), headers(id));
  source.post("misc.test", range(ids.length));
  source.interfere = (verb, argument, session) => {
    if (verb === "XOVER")
      return ["224 ok", ...ids.map((id, at) => `${at + 1}\ts\tf\td\t${id}\t\t200\t4`), "."].join("\r\n");
    if (!["ARTICLE", "HEAD", "BODY", "STAT"].includes(verb)) return undefined;
    const id = argument.startsWith("<") ? argument : ids[(argument || session.current) - 1];
    if (verb === "STAT") return `223 ${argument} ${id}`;
    if (id === "<gone@example.net>") return "430 no such article";
    if (verb !== "ARTICLE") return "500 what?";
    setTimeout(() => session.send(`220 0 ${named(id)}\r\n${wire(textOf(id)).trimEnd()}`), 5);
    return false;
  };
  const there = ids.filter((id) => id !== "<gone@example.net>");
  return { source, expected: new Map(there.map((id) => [id, wire(textOf(id))])) };
}

test.each([
  ["names each article", (id) => id, undefined],
  ["says <0> for each", () => "<0>", undefined],
  ["says <0> for articles without a Message-ID", () => "<0>", () => ({ "Message-ID": undefined })],
])("a 430 that overtakes mixes up no articles, from a server that %s", async (_, named, headers) => {
  const ids = [idOf(1), "<no-at-sign>", idOf(3), "<gone@example.net>", idOf(5), idOf(6)];
  const { source, expected } = await overtakingServer(ids, named, headers);
  const peer = await startPeer();
  const { code, books, stderr } = await send(peer, source.url, "--groups", "misc.test", "--mode", "take");
  expect([code, books.missing, peer.articles]).toEqual([0, 1, expected]);
  expect(stderr).toContain("one command at a time");
});

test("a server that wants GROUP before ARTICLE, and drops a guest at the tenth 412, gives all", async () => {
  const source = await readerServer();
  source.post("misc.test", range(40));
  source.interfere = (verb, _, session) => {
    if (verb !== "ARTICLE" || session.group) return undefined;
    session.errors = (session.errors ?? 0) + 1;
    return session.errors < 10 ? "412 no newsgroup selected" : session.hangUp("400 too many errors");
  };
  const peer = await startPeer();
  const { code } = await send(peer, source.url, "--groups", "misc.test");
  expect([code, peer.articles]).toEqual([0, new Map(range(40).map((at) => [idOf(at), wire(article(at))]))]);
});
