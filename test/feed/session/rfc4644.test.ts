// The exchanges of RFC 4644's examples, with its message-ids, against the feeder and against the sink.
import { once } from "node:events";
import { connect } from "node:net";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { Sink } from "../../../src/sink/sink.ts";
import { send } from "../../support/cli.ts";
import { article, put, scratch, wire } from "../../support/files.ts";
import { firstTimes, startPeer } from "../../support/peer.ts";

const [WANT, HAVE, DEFER] = ["will.want", "have", "defer"].map(
  (word) => `<i.am.an.article.you.${word}@example.com>`,
);
const textOf = (id) => article(0, { "Message-ID": id });

describe("the feeder", () => {
  async function replay(ids, script, ...flags) {
    const directory = scratch();
    const lines = ids.map((id, place) => `${put(join(directory, String(place)), textOf(id))} ${id}\n`);
    const peer = await startPeer(script);
    return { peer, ...(await send(peer, put(join(directory, "list"), lines.join("")), ...flags)) };
  }

  test("2.2: streams to a mode-switching server without switching it", async () => {
    const list = [
      "101 Capability list:",
      "VERSION 2",
      "MODE-READER",
      "IHAVE",
      "LIST ACTIVE",
      "STREAMING",
      ".",
    ];
    const { peer } = await replay([WANT], {
      command: (verb) => (verb === "CAPABILITIES" ? list.join("\r\n") : undefined),
    });
    expect(peer.commands).toEqual(["CAPABILITIES", `CHECK ${WANT}`, `TAKETHIS ${WANT}`, "QUIT"]);
  });

  test.each([
    ["501 Unknown MODE variant", "IHAVE"],
    ["203 Streaming permitted", "CHECK"],
  ])("2.3.3: %s", async (reply, next) => {
    const { peer } = await replay([WANT], {
      command: (verb) => ({ CAPABILITIES: "500 what?", MODE: reply })[verb],
    });
    expect(peer.commands.slice(1, 3)).toEqual(["MODE STREAM", `${next} ${WANT}`]);
  });

  test("2.4.3: pipelines CHECK, and heeds 238, 438 and 431", async () => {
    const first = firstTimes();
    // No answer comes until all three have been asked.
    const command = (verb, id) =>
      verb === "CHECK" && first(id)
        ? id === DEFER && `238 ${WANT}\r\n438 ${HAVE}\r\n431 ${DEFER}`
        : undefined;
    const { peer, books } = await replay([WANT, HAVE, DEFER], { command });
    expect(peer.commands.slice(1, -1)).toEqual([
      `CHECK ${WANT}`,
      `CHECK ${HAVE}`,
      `CHECK ${DEFER}`,
      `TAKETHIS ${WANT}`,
      `CHECK ${DEFER}`,
      `TAKETHIS ${DEFER}`,
    ]);
    expect([books.accepted, books.refused]).toEqual([2, 1]);
  });

  test("2.5.3: pipelines TAKETHIS, and heeds 239 and 439", async () => {
    const blocks = [];
    const script = { article: (_, block) => blocks.push(block) === 2 && `239 ${WANT}\r\n439 ${HAVE}` };
    const { books } = await replay([WANT, HAVE], script, "--mode", "take");
    expect(blocks).toEqual([WANT, HAVE].map((id) => wire(textOf(id))));
    expect([books.accepted, books.rejected]).toEqual([1, 1]);
  });

  test("2.5.3: tries again after a 400", async () => {
    const article = (_id, _block, session) =>
      session.number === 1 ? session.hangUp("400 Service temporarily unavailable") : undefined;
    const { peer, books } = await replay([WANT], { article }, "--mode", "take");
    expect([peer.bodies, books.accepted]).toEqual([[WANT, WANT], 1]);
  });
});

describe("the sink", () => {
  /** Its replies after the greeting, without their commentary. */
  async function talk(settings, text, size = text.length) {
    const sink = await Sink.listen(settings);
    onTestFinished(() => sink.close());
    const socket = connect({ port: Number(new URL(sink.url).port), host: "127.0.0.1", noDelay: true });
    let heard = "";
    socket.on("data", (chunk) => (heard += chunk));
    const ended = once(socket, "close");
    for (let at = 0; at < text.length; at += size) {
      socket.write(text.slice(at, at + size));
      await new Promise(setImmediate);
    }
    socket.end();
    await ended;
    return heard
      .split("\r\n")
      .slice(1, -1)
      .map((line) => /^\d{3}( <.*>)?/.exec(line)?.[0] ?? line);
  }
  const takethis = (id) => `TAKETHIS ${id}\r\n${wire(textOf(id))}`;

  test.each([1, 7, 1e6])("answers the examples, sent %i bytes at a time", async (size) => {
    const text = `${takethis(HAVE)}MODE STREAM\r\nCHECK ${WANT}\r\ncheck ${HAVE}\r\n${takethis(WANT)}${takethis(HAVE)}QUIT\r\n`;
    expect(await talk({}, text, size)).toEqual([
      `239 ${HAVE}`,
      "203",
      `238 ${WANT}`,
      `438 ${HAVE}`,
      `239 ${WANT}`,
      `439 ${HAVE}`,
      "205",
    ]);
  });

  test("has IHAVE and HELP, and lists its capabilities", async () => {
    const replies = await talk(
      {},
      `IHAVE ${WANT}\r\n${wire(textOf(WANT))}IHAVE ${WANT}\r\nCAPABILITIES\r\nHELP\r\n`,
    );
    expect(replies.slice(0, 5)).toEqual(["335", "235", "435", "101", "VERSION 2"]);
    expect(replies).toEqual(expect.arrayContaining(["STREAMING", "IHAVE", "100", "CHECK message-id"]));
  });

  test("stays in step after bad commands", async () => {
    const text = `FOO\r\nCHECK nonsense\r\nMODE STREAM now\r\n${"X".repeat(600)}\r\nTAKETHIS x\r\nQUIT\r\n.\r\nCHECK ${WANT}\r\n`;
    expect(await talk({}, text)).toEqual(["500", "501", "501", "501", "501", `238 ${WANT}`]);
  });

  test.each([
    ["mode-stream", ["203", `238 ${WANT}`, "500"]],
    ["ihave", ["501", "500", "101"]],
    ["rfc977", ["500", "500", "500"]],
  ])("plays a legacy server: %s", async (legacy, replies) => {
    expect((await talk({ legacy }, `MODE STREAM\r\nCHECK ${WANT}\r\nCAPABILITIES\r\n`)).slice(0, 3)).toEqual(
      replies,
    );
  });
});
