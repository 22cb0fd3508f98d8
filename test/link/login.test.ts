import { once } from "node:events";
import { createServer } from "node:net";
import { describe, expect, onTestFinished, test } from "vitest";
import { newspump } from "../support/cli.ts";
import { spoolOf } from "../support/files.ts";
import { firstTimes, startPeer } from "../support/peer.ts";

const sendTo = (url, ...flags) =>
  newspump(["send", "--to", url, spoolOf(3).list, "--connections", 1, ...flags], {
    env: { P: "pw", NODE_OPTIONS: "--require ./test/support/two-addresses.cjs" },
  });

describe("a refused login", () => {
  const CREDENTIALS = ["--username", "u", "--password-env", "P"];
  const answering = (pass, other = () => undefined) =>
    startPeer({
      command: (verb, rest, session) =>
        verb !== "AUTHINFO" ? other(verb, session) : rest.startsWith("USER") ? "381 more" : pass(session),
    });

  test.each([
    ["481 Too many connections", false],
    ["482 Too many connections for your user", true],
    ["502 Your per-user connection limit reached", true],
    ["502 Too many connections", false],
  ])("is tried again after %s, and gives 75 if that lasts", async (reply, hangsUp) => {
    const refuse = (session) => (hangsUp ? session.hangUp(reply) : reply);
    const brief = await answering((session) => (session.number === 1 ? refuse(session) : "281 welcome"));
    const [once, lasting] = await Promise.all([
      sendTo(brief.url, ...CREDENTIALS),
      sendTo((await answering(refuse)).url, ...CREDENTIALS, "--patience", 0),
    ]);
    expect([once.code, brief.articles.size, lasting.code]).toEqual([0, 3, 75]);
    expect(lasting.stderr).toContain(reply);
  });

  test.each([
    "481 Authentication failed",
    "481 Too many failed logins",
    "482 rejected",
    "502 Permission denied",
  ])("gives 77 at once after %s, even where there is no CAPABILITIES", async (reply) => {
    const peer = await answering(
      (session) => session.hangUp(reply),
      (verb, session) => (verb === "CAPABILITIES" ? session.hangUp("500 what?") : undefined),
    );
    const { code } = await sendTo(peer.url, ...CREDENTIALS);
    expect([code, peer.commands.filter((line) => line.includes("PASS")).length]).toEqual([77, 1]);
  });

  test("is tried again in any words, if the password has been good before", async () => {
    const first = firstTimes();
    const peer = await answering(
      (session) => (session.number === 2 ? "481 zu viele Verbindungen" : "281 welcome"),
      (verb, session) => (verb === "CHECK" && first() ? session.hangUp() : undefined),
    );
    expect([(await sendTo(peer.url, ...CREDENTIALS)).code, peer.articles.size]).toEqual([0, 3]);
  });
});

describe("a host's second address is tried", () => {
  test.each([
    ["--ip-family", "4"],
    ["--source-address", "127.0.0.9"],
    ["--source-address", "::1, 127.0.0.9"],
  ])("with %s %s, when the first is down", async (...flags) => {
    const from = [];
    const peer = await startPeer({ greet: ({ socket }) => void from.push(socket.remoteAddress) });
    const { code } = await sendTo(`two.example.net:${peer.port}`, "--patience", 0, ...flags);
    expect([code, from]).toEqual([0, [flags[0] === "--ip-family" ? "127.0.0.1" : "127.0.0.9"]]);
  });

  test.each(["400 throttled\r\n", ""])("when the first says %j and hangs up", async (greeting) => {
    const peer = await startPeer();
    const first = createServer((socket) => socket.end(greeting)).listen(peer.port, "127.0.0.2");
    onTestFinished(() => void first.close());
    await once(first, "listening");
    const { code } = await sendTo(`two.example.net:${peer.port}`, "--patience", 0);
    expect([code, peer.articles.size]).toEqual([0, 3]);
  });
});

test("a source address of the wrong family is named as the cause", async () => {
  const { url } = await startPeer();
  expect(await sendTo(url, "--source-address", "::1", "--patience", 0)).toMatchObject({
    code: 75,
    stderr: expect.stringContaining("it has no IPv6 address, which ip_family or source_address demands"),
  });
});
