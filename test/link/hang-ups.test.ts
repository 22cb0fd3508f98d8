import { describe, expect, test } from "vitest";
import { configure, newspump, send, start } from "../support/cli.ts";
import { article, idOf, range, scratch, spoolOf, wire } from "../support/files.ts";
import { firstTimes, startPeer } from "../support/peer.ts";

const MANNERS = Object.entries({
  "a 500": (session) => session.hangUp("500 what?"),
  "a 500 and a 400": (session) => session.hangUp("500 what?\r\n400 goodbye"),
  "a 400": (session) => session.hangUp("400 unrecognised command"),
  "no word": (session) => session.hangUp(),
});

/** A script for a server that hangs up on the commands that match, and otherwise has `replies`. */
const hangingUp = (pattern, hangUp, replies = () => undefined) => ({
  command: (verb, rest, session) =>
    pattern.test(`${verb} ${rest}`.trim()) ? hangUp(session) : replies(verb, rest),
});

describe.each(MANNERS)("a server that hangs up with %s", (_, hangUp) => {
  // `run` has no patience with a peer that is down, so the older way must be found at once.
  test.each([
    [/^CAPABILITIES/, "TAKETHIS"],
    [/^(CAPABILITIES|MODE|LIST)/, "IHAVE"],
  ])("on %s is fed by %s", async (pattern, verb) => {
    const { directory, expected } = spoolOf(5);
    const peer = await startPeer(hangingUp(pattern, hangUp));
    const source = '[[sources]]\ntype = "batch"\npath = "list"\n';
    const config = configure(directory, { alpha: [peer, "only_carried_groups = true"] }, source);
    const { code } = await newspump(["run", "-c", config]);
    expect([code, peer.articles, peer.count(verb)]).toEqual([0, expected, 5]);
  });

  test("on what it advertises is fed without compression, and verified", async () => {
    const listed = (verb) =>
      verb === "CAPABILITIES" ? "101\r\nSTREAMING\r\nCOMPRESS DEFLATE\r\n." : undefined;
    const peer = await startPeer(hangingUp(/^COMPRESS/, hangUp, listed));
    const { code, books } = await send(peer, spoolOf(3).list, "--compress", "--verify", "--patience", 0);
    expect([code, books.accepted, books.verified]).toEqual([0, 3, 3]);
  });

  test("is probed to the end", async () => {
    const lists = (_, rest) => (rest === "ACTIVE" ? "215 follows\r\na.b 2 1 y\r\n." : undefined);
    const peer = await startPeer(hangingUp(/^(CAPABILITIES|MODE|DATE|LIST (?!ACTIVE))/, hangUp, lists));
    const { code, json } = await newspump(["probe", "--json", peer.url]);
    expect([code, json.method, json.lists.xactive.lines]).toEqual([0, "ihave", ["a.b 2 1 y"]]);
  });

  test("serves as a source, by the one way to list articles that it knows", async () => {
    const replies = (verb, rest) =>
      ({
        LIST: "215 follows\r\nmisc.test 3 1 y\r\n.",
        GROUP: "211 3 1 3 misc.test",
        XHDR: `221 follows\r\n${range(3)
          .map((number) => `${number} ${idOf(number)}\r\n`)
          .join("")}.`,
        HEAD: "430 no",
        ARTICLE: `220 0 ${rest}\r\n${wire(article(Number.parseInt(rest.slice(1), 10))).trimEnd()}`,
      })[verb];
    const server = await startPeer(hangingUp(/^(CAPABILITIES|MODE|LIST .|X?OVER|HDR)/, hangUp, replies));
    const peer = await startPeer();
    const source = `[[sources]]\ntype = "server"\nurl = "${server.url}"\ngroups = "misc.*"\nstart = "oldest"\n`;
    const { code } = await newspump(["run", "-c", configure(scratch(), { alpha: peer }, source)]);
    expect([code, peer.bodies.sort()]).toEqual([0, range(3).map(idOf)]);
  });
});

test("one lost connection at MODE STREAM does not cost the streaming", async () => {
  const first = firstTimes();
  const peer = await startPeer({
    command: (verb, _, session) =>
      verb === "CAPABILITIES" ? "500 what?" : verb === "MODE" && first() ? session.hangUp() : undefined,
  });
  expect([(await send(peer, spoolOf(3).list)).code, peer.count("TAKETHIS")]).toEqual([0, 3]);
});

test("a hang-up on STARTTLS has no older way", async () => {
  const peer = await startPeer(hangingUp(/./, (session) => session.hangUp("500 what?")));
  const { code } = await send(peer, spoolOf(1).list, "--starttls", "--patience", 0);
  expect([code, new Set(peer.commands)]).toEqual([75, new Set(["CAPABILITIES", "STARTTLS"])]);
});

test("a 400 to a MODE READER that the server lists is taken at its word", async () => {
  const replies = { CAPABILITIES: "101\r\nMODE-READER\r\n.", MODE: "400 load at 40, try later" };
  const server = await startPeer({ command: (verb) => replies[verb] });
  const source = `[[sources]]\ntype = "server"\nurl = "${server.url}"\ngroups = "misc.*"\n`;
  const daemon = start(["daemon", "-c", configure(scratch(), { alpha: await startPeer() }, source)]);
  await daemon.says(/load at 40/);
  expect(server.commands.slice(0, 2)).toEqual(["CAPABILITIES", "MODE READER"]);
  expect(server.count("LIST")).toBe(0);
});
