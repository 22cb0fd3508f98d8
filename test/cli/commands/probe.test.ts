import { expect, test } from "vitest";
import { newspump } from "../../support/cli.ts";
import { absentPeer, startPeer } from "../../support/peer.ts";

// The exchanges of the examples in "NNTP LIST Additions" (draft-hernacki-nntp-list-02).
const LISTS = {
  MOTD: ["Attention All Users,", "", "This server will be down for scheduled upgrades on May 11th."],
  SUBSCRIPTIONS: ["local.newusers", "local.faqs", "local.importantnews"],
  PRETTYNAMES: [
    "local.newusers\tBasic New User Information",
    "local.faqs\tFrequently Asked Questions",
    "local.importantnews\tImportant News",
  ],
  XACTIVE: ["local.faqs 12 1 ymq"],
};

async function probe(capabilities, lists, ...flags) {
  const command = (verb, keyword) =>
    ({
      CAPABILITIES: capabilities ? ["101", ...capabilities, "."].join("\r\n") : "500 what?",
      LIST: lists[keyword] ? ["215 follows", ...lists[keyword], "."].join("\r\n") : "503 not available",
      DATE: `111 ${new Date(Date.now() + 3_600_000).toISOString().replace(/\D/g, "").slice(0, 14)}`,
    })[verb];
  const peer = await startPeer({ command });
  const result = await newspump(["probe", peer.url, ...flags]);
  expect([result.code, peer.commands.filter((line) => /^(CHECK|TAKETHIS|IHAVE|POST)/.test(line))]).toEqual([
    0,
    [],
  ]);
  return result;
}

test.each([
  ["the draft's labels", ["STREAMING", "LISTMOTD", "LISTSUBSCR", "LISTPNAMES", "XACTIVE"], "streaming"],
  ["today's labels", ["IHAVE", "LIST MOTD SUBSCRIPTIONS PRETTYNAMES XACTIVE"], "mode-stream"],
  ["no CAPABILITIES", undefined, "mode-stream"],
])("the LIST additions are read under %s", async (_, capabilities, method) => {
  const { json } = await probe(capabilities, LISTS, "--json");
  expect(json).toMatchObject({ greeting: "200 ready", method, clock_skew_seconds: expect.closeTo(3600, -1) });
  expect(Object.values(json.lists).map(({ keyword, lines }) => [keyword, lines])).toEqual(
    Object.entries(LISTS),
  );
});

test("unsupported is a normal answer, and ACTIVE and NEWSGROUPS stand in", async () => {
  const { json } = await probe(
    undefined,
    { ACTIVE: ["a.b 2 1 y", "c.d 2 1 m"], NEWSGROUPS: ["a.b\tAbout b"] },
    "--json",
    "--groups",
    "a.*",
  );
  expect(json.lists).toMatchObject({
    motd: { supported: false },
    prettynames: { keyword: "NEWSGROUPS", lines: ["a.b\tAbout b"] },
    xactive: { keyword: "ACTIVE", lines: ["a.b 2 1 y"] },
  });
});

test.each([[[]], [["--json"]]])("a peer's text cannot drive the terminal %j", async (flags) => {
  const evil = "evil\x1b]0;x\x07\r\xc2\x9b2J";
  const { stdout } = await probe([`IMPLEMENTATION ${evil}`, "LIST MOTD"], { MOTD: [evil] }, ...flags);
  expect(stdout).toContain("evil");
  expect(stdout).not.toMatch(/[\0-\x09\x0b-\x1f\x7f-\x9f]/);
});

test("a peer that is down is named", async () => {
  const { url, port } = await absentPeer();
  expect(await newspump(["probe", url])).toMatchObject({
    code: 75,
    stderr: expect.stringContaining(`127.0.0.1:${port}: connection refused`),
  });
});

test.each([
  ["takes a feed", {}, 0, 0],
  ["greets with 502", { greet: (session) => session.hangUp("502 go away") }, 75, 77],
  ["is busy", { greet: (session) => session.hangUp("400 later") }, 75, 75],
  [
    "has only readers",
    {
      command: (verb) =>
        ({ CAPABILITIES: "101 list\r\nVERSION 2\r\nREADER\r\n.", MODE: "501 no", CHECK: "500 no" })[verb],
    },
    0,
    77,
  ],
  ["bars each offer", { command: (verb) => (verb === "CHECK" ? "502 not you" : undefined) }, 0, 77],
])("--require-feed tells a script of a server that %s", async (_, script, usual, required) => {
  const { url } = await startPeer(script);
  const [plain, strict] = [
    await newspump(["probe", url]),
    await newspump(["probe", url, "--require-feed", "--json"]),
  ];
  expect([plain.code, strict.code, strict.json.let_in]).toEqual([usual, required, required === 0]);
});
