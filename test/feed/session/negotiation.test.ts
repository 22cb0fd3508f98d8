import { expect, test } from "vitest";
import { send } from "../../support/cli.ts";
import { spoolOf } from "../../support/files.ts";
import { ihaveOnly } from "../../support/nntp-server.ts";
import { startPeer } from "../../support/peer.ts";

/** Returns the peer, once it has every article. */
async function feed(script, ...flags) {
  const { list, expected } = spoolOf(10);
  const peer = await startPeer(script);
  const { code, books } = await send(peer, list, "--connections", 1, ...flags);
  expect([code, books.accepted, books.rejected]).toEqual([0, 10, 0]);
  expect(peer.articles).toEqual(expected);
  return peer;
}

const verbs = (peer) => [...new Set(peer.commands.map((line) => line.replace(/ <.*/, "")))];

test("says nothing before the greeting, which may be 201", async () => {
  let early = ["no greeting"];
  const greet = (session) => {
    setTimeout(() => {
      early = [...session.server.commands];
      session.send("201 no posting");
    }, 200);
    return false;
  };
  await feed({ greet });
  expect(early).toEqual([]);
});

test("asks CAPABILITIES first, and streams on its word alone", async () => {
  const command = (verb) => (verb === "CAPABILITIES" ? "101\r\nversion 2\r\nStreaming\r\n." : undefined);
  expect(verbs(await feed({ command }))).toEqual(["CAPABILITIES", "CHECK", "TAKETHIS", "QUIT"]);
});

test("tries MODE STREAM where there is no CAPABILITIES", async () => {
  const peer = await feed({ command: (verb) => (verb === "CAPABILITIES" ? "500 what?" : undefined) });
  expect(verbs(peer)).toEqual(["CAPABILITIES", "MODE STREAM", "CHECK", "TAKETHIS", "QUIT"]);
});

test("sends no TAKETHIS without STREAMING or a 203, even when told to take first", async () => {
  expect(verbs(await feed({ command: ihaveOnly }, "--mode", "take"))).toEqual([
    "CAPABILITIES",
    "MODE STREAM",
    "IHAVE",
    "QUIT",
  ]);
});

test("never pipelines IHAVE", async () => {
  const behind = [];
  const note = (session) => void behind.push(session.text);
  await feed({
    command: (verb, _, session) => note(session) ?? ihaveOnly(verb),
    article: (_id, _block, session) => note(session),
  });
  expect(behind.join("")).toBe("");
});

test("feeds a server that hangs up on what it does not know", async () => {
  const peer = await feed({
    command: (verb, _, session) => (ihaveOnly(verb) ? session.hangUp() : undefined),
  });
  expect(peer.count("IHAVE")).toBe(10);
});

test.each(["500 what?", "501 syntax", "502 not for you"])(
  "falls back to IHAVE when CHECK gets %s after all",
  async (reply) => {
    const peer = await feed({ command: (verb) => (verb === "CHECK" ? reply : undefined) });
    expect(peer.count("IHAVE")).toBe(10);
  },
);

test.each([
  ["check", ["CHECK", "TAKETHIS"]],
  ["take", ["TAKETHIS"]],
  ["ihave", ["IHAVE"]],
])("--mode %s", async (mode, used) => {
  expect(verbs(await feed({}, "--mode", mode))).toEqual(["CAPABILITIES", ...used, "QUIT"]);
});

test("a server that says 501 to every IHAVE does not drain the backlog", async () => {
  const peer = await startPeer({ command: (verb) => (verb === "QUIT" ? undefined : "501 what?") });
  const { code, books } = await send(peer, spoolOf(20).list, "--patience", "2s");
  expect([code, books.rejected, books.pending]).toEqual([75, 2, 18]);
});
